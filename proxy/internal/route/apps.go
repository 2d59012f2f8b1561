package route

import (
	"strings"

	"github.com/samlward/samlward/internal/refusal"
)

// NoApp is what Apps.Pick returns for a path that belongs to no app.
const NoApp = -1

// Apps tells apart the apps that share a host, by their base paths.
type Apps struct {
	// table has a route with an upstream of its own for each app, so that
	// apps are told apart by the very code that tells upstreams apart.
	table *Table
}

// NewApps returns the Apps that have these base paths, each "" or such as "/wiki". They must differ.
func NewApps(basePaths []string) *Apps {
	if len(basePaths) == 1 && basePaths[0] == "" {
		return &Apps{}
	}
	var specs []Spec
	for i, base := range basePaths {
		specs = append(specs, Spec{Path: unescapeAll(base) + "/", Upstream: new(i + 1)})
	}
	return &Apps{table: New(specs, Options{Upstreams: make([]Upstream, len(basePaths)+1)})}
}

// Pick returns the index of the app that the request is for, or NoApp. It refuses a request
// that touches two: by the variants of its path, by Destination, or as a folder that holds another app.
func (a *Apps) Pick(r Request) (int, error) {
	if a.table == nil {
		return 0, nil
	}
	match, err := a.table.Match(r)
	if err != nil {
		return NoApp, err
	}
	app := match.Upstream - 1
	if app != NoApp && len(match.Rules) > 1 {
		var paths []string
		for _, rule := range match.Rules {
			paths = append(paths, rule.Path)
		}
		return NoApp, refusal.AmbiguousPath.With("a request for one app", "one that touches "+strings.Join(paths, " and "))
	}
	return app, nil
}
