package server

import (
	"context"
	"path/filepath"
	"reflect"
	"slices"
	"time"

	"github.com/samlward/samlward/config"
	"github.com/samlward/samlward/internal/configfile"
	"github.com/samlward/samlward/internal/keyring"
	"github.com/samlward/samlward/internal/setting"
	"github.com/samlward/samlward/internal/textfile"
	"github.com/samlward/samlward/proxy"
	"github.com/samlward/samlward/saml"
)

// generation is all that comes from one reading of the configuration.
type generation struct {
	config *config.Config
	// stamp is that of the certificate and key files as they were read.
	stamp   string
	keys    *keyring.Ring
	idps    *directory
	gateway *proxy.Gateway
}

// directory is a saml.Directory that is refreshed in the background until stop is called.
type directory struct {
	*saml.Directory
	// stamp is that of the IdPs' certificate files as they were read.
	stamp string
	stop  context.CancelFunc
}

// build makes a generation without putting it to use. old is nil at the start.
// If the IdPs have not changed, their loaded metadata is taken over from old.
func (s *Server) build(ctx context.Context, cfg *config.Config, old *generation) (*generation, error) {
	g := &generation{config: cfg, stamp: stampOfFiles(cfg)}
	var err error
	if g.keys, err = keyring.New(cfg.Secrets); err != nil {
		return nil, err
	}
	keepsIdPs := old != nil && old.hasIdPsOf(cfg)
	if keepsIdPs {
		g.idps = old.idps
	} else if g.idps, err = s.loadIdPs(ctx, cfg, old); err != nil {
		return nil, err
	}
	g.gateway, err = proxy.New(cfg.Proxy, proxy.Options{
		SP:          cfg.SP,
		IdPs:        g.idps.Directory,
		Sessions:    s.sessions,
		MaxLifetime: cfg.Session.MaxLifetime,
		Keys:        g.keys,
		Gate:        s.gate,
		Metrics:     s.metrics,
		Log:         s.options.Log,
		Now:         s.options.Now,
		Streams:     s.streams,
		WrapConn:    s.options.WrapConn,
		Next:        s.app,
		Ready:       func() bool { return s.whyNotReady() == nil },
	})
	if err != nil {
		if !keepsIdPs {
			g.idps.stop()
		}
		return nil, err
	}
	return g, nil
}

// hasIdPsOf reports whether loading cfg's IdPs would give what g has.
func (g *generation) hasIdPsOf(cfg *config.Config) bool {
	return reflect.DeepEqual(g.config.IdPs, cfg.IdPs) && g.config.SP.ClockSkew == cfg.SP.ClockSkew && g.idps.stamp == stampOfIdPFiles(cfg)
}

// logWarnings logs what `samlward check` would say of the settings themselves.
// The IdPs and the session store log their own warnings, when they are reached.
func (s *Server) logWarnings(g *generation) {
	warnings := g.config.Proxy.Warnings(g.config.SP)
	for _, app := range g.config.Proxy.List() {
		warnings.Include("sp", app.SP(g.config.SP).Warnings())
	}
	if g.idps.Several() {
		warnings = append(warnings, g.config.Proxy.WarningsForSeveralIdPs()...)
	}
	s.logEach(g.config, warnings)
}

func (s *Server) logEach(cfg *config.Config, warnings setting.Problems) {
	for _, warning := range warnings {
		s.options.Log.Warn("configuration", "warning", cfg.Locate(setting.Problems{warning}).Error())
	}
}

// stampOfFiles returns a text that changes when a file that cfg names does. data_dir changes all the time, and is left
// out.
func stampOfFiles(cfg *config.Config) string {
	return textfile.Stamp(slices.DeleteFunc(configfile.Files(cfg), func(path string) bool { return path == cfg.DataDir })...)
}

func stampOfIdPFiles(cfg *config.Config) string {
	return textfile.Stamp(configfile.Files(&config.Config{IdPs: cfg.IdPs})...)
}

// startupWait is how long a start waits for metadata. After that the gateway is
// alive, and it becomes ready when the metadata has loaded.
const startupWait = 3 * time.Second

// loadIdPs loads the metadata and keeps it fresh. A start goes ahead without an
// IdP that is slow or unreachable. A reload does not, because it would replace
// IdPs that work.
func (s *Server) loadIdPs(ctx context.Context, cfg *config.Config, old *generation) (*directory, error) {
	isStart := old == nil
	life, stop := context.WithCancel(s.life)
	d := &directory{stamp: stampOfIdPFiles(cfg), stop: stop}
	options := saml.Options{
		CacheDir:  filepath.Join(cfg.DataDir, "metadata"),
		ClockSkew: cfg.SP.ClockSkew,
		Log:       s.options.Log,
		Now:       s.options.Now,
	}
	if !isStart {
		options.Previous = old.idps.Directory
	}
	d.Directory = saml.NewDirectory(cfg.IdPs, options)
	loaded := make(chan error)
	abandoned := make(chan struct{})
	defer close(abandoned)
	s.background.Go(func() {
		unreachable, wrong := d.Load(life)
		if wrong == nil && !isStart {
			wrong = unreachable
		} else if wrong == nil && unreachable != nil {
			s.options.Log.Warn("IdP metadata is not there yet; the gateway keeps trying", "error", unreachable)
		}
		select {
		case loaded <- wrong:
		case <-abandoned:
			if wrong != nil {
				s.options.Log.Error("IdP metadata cannot be used", "error", cfg.Locate(wrong))
			}
			if len(cfg.IdPs) == 1 && d.Several() { // an aggregate, which the start could not yet know
				s.logEach(cfg, cfg.Proxy.WarningsForSeveralIdPs())
			}
		}
		for _, warning := range d.Warnings() {
			s.options.Log.Warn("IdP metadata", "warning", warning)
		}
		d.Watch(life)
	})
	var timeout <-chan time.Time
	if isStart {
		timeout = time.After(startupWait)
	}
	var err error
	select {
	case err = <-loaded:
	case <-ctx.Done():
		err = ctx.Err()
	case <-timeout:
	}
	if err != nil {
		stop()
		return nil, err
	}
	return d, nil
}
