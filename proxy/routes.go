package proxy

import (
	"slices"

	"github.com/samlward/samlward/proxy/internal/route"
)

// newRouteTable makes the table of an app's routes. A match names its
// upstream by an index into the list, which has the app's own first.
func newRouteTable(config App) (*route.Table, []Upstream) {
	specs, upstreams := routeSpecs(config)
	return route.New(specs, routeOptions(config, upstreams)), upstreams
}

func routeOptions(config App, upstreams []Upstream) route.Options {
	options := route.Options{Origin: config.Origin(), BasePath: config.basePath()}
	for _, u := range upstreams {
		options.Upstreams = append(options.Upstreams, route.Upstream{StripPrefix: u.StripPrefix, Path: u.basePath()})
	}
	return options
}

// routeSpecs converts the app's routes, and lists each upstream once.
func routeSpecs(config App) ([]route.Spec, []Upstream) {
	var specs []route.Spec
	upstreams := []Upstream{config.Upstream}
	for _, r := range config.Routes {
		spec := r.spec()
		if r.Upstream != (Upstream{}) {
			if !slices.Contains(upstreams, r.Upstream) {
				upstreams = append(upstreams, r.Upstream)
			}
			spec.Upstream = new(slices.Index(upstreams, r.Upstream))
		}
		specs = append(specs, spec)
	}
	return specs, upstreams
}

// spec converts the route for the route package. It leaves out the upstream, whose index only routeSpecs knows.
func (r Route) spec() route.Spec {
	return route.Spec{
		Path: r.Path, Exact: r.Exact, Methods: r.Methods,
		Deny: r.Deny, Public: r.Public, Passive: r.Passive,
		Require: r.Require, AuthnContext: r.AuthnContext, MaxAuthAge: r.MaxAuthAge,
		AppCache: r.Cache == cacheApp, AccessTokens: r.AccessTokens, KeepAuthorization: r.KeepAuthorization,
	}
}
