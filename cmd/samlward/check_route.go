package main

import (
	"flag"
	"fmt"
	"net/http"
	"strings"

	"github.com/samlward/samlward/config"
)

// routeFlag adds check's --route.
func routeFlag(set *flag.FlagSet) *string {
	return set.String("route", "", "say which routes apply to a `REQUEST` such as \"GET /admin/\", and who would get in")
}

// describeRoute answers --route. A request with no method is a GET.
func describeRoute(cfg *config.Config, request string) ([]string, error) {
	method := http.MethodGet
	address := strings.TrimSpace(request)
	if first, rest, found := strings.Cut(address, " "); found && !strings.Contains(first, "/") {
		method = strings.ToUpper(first)
		address = strings.TrimSpace(rest)
	}
	lines, err := cfg.Proxy.DescribeRequest(cfg.SP, method, address)
	if err != nil {
		return nil, fmt.Errorf("--route: %w", err)
	}
	return lines, nil
}
