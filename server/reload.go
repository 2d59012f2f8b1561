package server

import (
	"context"
	"errors"
	"reflect"
	"slices"
	"sync/atomic"
	"time"

	"github.com/samlward/samlward/config"
	"github.com/samlward/samlward/internal/setting"
)

type reloadCounts struct{ succeeded, failed atomic.Uint64 }

// Reload switches to the configuration that load returns, if all of it is good.
// Otherwise the old one stays. Requests in flight finish under the old one, and
// sessions go on. The result, also an error of load, is logged and counted.
// Options.Log is the caller's, so it is for the caller to apply a new log.level.
func (s *Server) Reload(ctx context.Context, load func() (*config.Config, error)) error {
	if s.current.Load() == nil {
		return errNotStarted
	}
	s.reloading.Lock()
	defer s.reloading.Unlock()
	if err := s.switchTo(ctx, load); err != nil {
		s.reloads.failed.Add(1)
		s.options.Log.Error("reload failed; the old configuration stays", "error", err)
		return err
	}
	s.reloads.succeeded.Add(1)
	s.options.Log.Info("reloaded")
	return nil
}

func (s *Server) switchTo(ctx context.Context, load func() (*config.Config, error)) error {
	if s.life.Err() != nil {
		return errors.New("the gateway has shut down")
	}
	if load == nil {
		return errors.New("no configuration is given")
	}
	cfg, err := load()
	if err != nil {
		return err
	}
	if err := s.validate(cfg); err != nil {
		return err
	}
	old := s.current.Load()
	if err := needsRestart(old.config, cfg); err != nil {
		return cfg.Locate(err)
	}
	completed, err := withGeneratedKeys(cfg)
	if err != nil {
		return cfg.Locate(err)
	}
	next, err := s.build(ctx, completed, old)
	if err != nil {
		return cfg.Locate(err)
	}
	if s.keys.Adopt(next.keys) {
		s.sessions.SecretsChanged()
	}
	s.current.Store(next)
	s.logWarnings(next)
	old.gateway.Close()
	if old.idps != next.idps {
		s.sessions.SetIdPs(next.idps.Lacks) // ends the sessions of an IdP that was removed
		s.sessions.SetOwners(next.idps.DisownsNow)
		old.idps.stop()
	}
	return nil
}

// needsRestart names the changed settings that a reload cannot apply.
func needsRestart(old, next *config.Config) error {
	var problems setting.Problems
	for _, fixed := range []struct {
		key  string
		same bool
	}{
		{key: "listen", same: old.Listen == next.Listen},
		{key: "admin.listen", same: old.Admin.Listen == next.Admin.Listen},
		{key: "data_dir", same: old.DataDir == next.DataDir},
		{key: "limits", same: old.Limits == next.Limits},
		{key: "log.format", same: old.Log.Format == next.Log.Format},
		{key: "session", same: reflect.DeepEqual(old.Session, next.Session)},
		{key: "tls", same: reflect.DeepEqual(old.TLS, next.TLS)},
		{key: "url", same: old.TLS == nil || old.TLS.ACME == nil && old.TLS.HTTPListen == "" || slices.Equal(origins(old), origins(next))},
	} {
		if !fixed.same {
			problems.Addf(fixed.key, "has changed, which takes a restart; to reload the other settings, undo this change")
		}
	}
	return problems.Err()
}

const fileCheckInterval = 2 * time.Second

// watchFiles builds the running configuration again when a certificate or key that it names has changed.
func (s *Server) watchFiles() {
	var tried string
	for {
		select {
		case <-s.life.Done():
			return
		case <-time.After(fileCheckInterval):
		}
		g := s.current.Load()
		if stamp := stampOfFiles(g.config); stamp != g.stamp && stamp != tried {
			tried = stamp
			_ = s.Reload(s.life, func() (*config.Config, error) { return s.current.Load().config, nil }) // it logs a failure
		}
	}
}
