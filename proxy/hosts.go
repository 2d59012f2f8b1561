package proxy

import (
	"slices"
	"strings"

	"github.com/samlward/samlward/internal/refusal"
	"github.com/samlward/samlward/proxy/internal/route"
	"github.com/samlward/samlward/saml"
)

// virtualHost is the apps that answer under one host name.
type virtualHost struct {
	apps   []*app
	byPath *route.Apps
}

// indexApps fills in the tables by which a request finds its app or endpoint.
func (g *Gateway) indexApps(config Config, paths saml.Paths) {
	g.hosts = indexByHost(g.apps)
	if len(config.Apps) == 0 {
		g.anyHost = g.hosts[hostname(g.apps[0].host)]
	}
	g.prefixes = []string{paths.Resolved().Prefix}
	for _, a := range g.apps {
		if !slices.Contains(g.prefixes, a.paths.Prefix) {
			g.prefixes = append(g.prefixes, a.paths.Prefix)
		}
		if a.config.ForwardAuth != "" {
			g.front = frontProxies[a.config.ForwardAuth]
		}
	}
}

// indexByHost groups the apps under their host names and aliases.
func indexByHost(apps []*app) map[string]*virtualHost {
	hosts := map[string]*virtualHost{}
	for _, a := range apps {
		for _, name := range a.config.hostNames() {
			if hosts[name] == nil {
				hosts[name] = &virtualHost{}
			}
			hosts[name].apps = append(hosts[name].apps, a)
		}
	}
	for _, host := range hosts {
		var basePaths []string
		for _, a := range host.apps {
			basePaths = append(basePaths, a.basePath)
		}
		host.byPath = route.NewApps(basePaths)
	}
	return hosts
}

// endpointOfAnyHost returns healthPath or authPath, and the prefix before it, if the path is for one of the two.
// They do not depend on Host, since those who ask know the gateway by its own address.
func (g *Gateway) endpointOfAnyHost(path string) (prefix, endpointPath string) {
	for _, prefix := range g.prefixes {
		switch below, isBelow := strings.CutPrefix(path, prefix); {
		case isBelow && below == healthPath:
			return prefix, healthPath
		case isBelow && g.front != nil && route.Covers(authPath, below):
			return prefix, authPath
		}
	}
	return "", ""
}

// hostOf returns the host that a request is for.
func (g *Gateway) hostOf(req *request) (*virtualHost, error) {
	if g.anyHost != nil {
		return g.anyHost, nil
	}
	host := g.hosts[hostname(req.r.Host)]
	if host == nil && req.trusted {
		host = g.hosts[hostname(req.r.Header.Get("X-Forwarded-Host"))]
	}
	if host == nil {
		return nil, refusal.UnknownHost.With("the host of an entry of apps", req.r.Host)
	}
	return host, nil
}

// appFor returns the app that has the request's path, as one of its endpoints or below its own path.
func (h *virtualHost) appFor(req *request) (*app, error) {
	if len(h.apps) == 1 && h.apps[0].basePath == "" {
		return h.apps[0], nil
	}
	for _, a := range h.apps {
		if _, isEndpoint := a.endpointFor(req); isEndpoint || route.Covers(a.paths.Prefix, req.path) {
			return a, nil
		}
	}
	i, err := h.byPath.Pick(req.asked())
	if err != nil {
		return nil, err
	}
	if i == route.NoApp {
		return nil, refusal.NotFound.With("a path under the url of an app, such as "+h.apps[0].home, req.path)
	}
	return h.apps[i], nil
}

// cameByAnotherName reports whether the browser may have used another host name than that of url.
// It has other cookies there. Behind a balancer that sends a Host of its own, this is true of every request.
func (req *request) cameByAnotherName() bool {
	public := hostname(req.app.host)
	if req.trusted && hostname(req.r.Header.Get("X-Forwarded-Host")) == public {
		return false
	}
	return hostname(req.r.Host) != public
}
