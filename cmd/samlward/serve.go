package main

import (
	"context"
	"flag"
	"log/slog"
	"os"
	"os/signal"
	"syscall"

	"github.com/redis/go-redis/v9"

	"github.com/samlward/samlward/cmd/samlward/internal/cliconfig"
	"github.com/samlward/samlward/cmd/samlward/internal/tuning"
	"github.com/samlward/samlward/config"
	"github.com/samlward/samlward/server"
)

// serve runs the gateway until a signal stops it, and reloads it on SIGHUP.
func (p *process) serve(set *flag.FlagSet) action {
	flags := cliconfig.NewFlags(set, p.lookupEnv)
	return func(ctx context.Context, _ []string) error {
		ctx, stop := untilSignal(ctx, os.Interrupt, syscall.SIGTERM)
		defer stop()
		// Asked for before the start, when a SIGHUP would otherwise end the process.
		hangups := make(chan os.Signal, 1)
		signal.Notify(hangups, syscall.SIGHUP)
		defer signal.Stop(hangups)

		tuned, err := tuning.FromEnvironment(p.lookupEnv)
		if err != nil {
			return err
		}
		cfg, err := flags.Load(cliconfig.Serving)
		if err != nil {
			return err
		}
		log, level := p.logger(cfg.Log)
		if limit := tuned.LimitMemory(); limit > 0 {
			log.Info("memory limit set from the cgroup", "bytes", limit)
		}
		gateway, err := server.New(ctx, cfg, server.Options{Log: log, Version: buildVersion(), WrapConn: tuned.WrapConn()})
		if err != nil {
			return err
		}
		tuned.Start(ctx)

		stopped := make(chan error, 1)
		go func() { stopped <- gateway.Run(ctx) }()
		for {
			select {
			case err := <-stopped:
				return err
			case <-hangups:
				reload(ctx, gateway, flags, level)
			}
		}
	}
}

// reload reads the configuration again. If the gateway accepts it, the log takes its level.
func reload(ctx context.Context, gateway *server.Server, flags *cliconfig.Flags, level *slog.LevelVar) {
	cfg, loadErr := flags.Load(cliconfig.Serving)
	err := gateway.Reload(ctx, func() (*config.Config, error) { return cfg, loadErr })
	if err != nil {
		return // Reload has logged it
	}
	level.Set(levelOf(cfg.Log))
}

// untilSignal catches only the first signal, so that a second ends a slow stop at once.
func untilSignal(ctx context.Context, signals ...os.Signal) (context.Context, context.CancelFunc) {
	ctx, stop := signal.NotifyContext(ctx, signals...)
	context.AfterFunc(ctx, stop)
	return ctx, stop
}

// logger returns the log, and the variable that changes its level.
func (p *process) logger(settings config.Log) (*slog.Logger, *slog.LevelVar) {
	level := new(slog.LevelVar)
	level.Set(levelOf(settings))
	options := &slog.HandlerOptions{Level: level}
	if settings.Format == "json" {
		return slog.New(slog.NewJSONHandler(p.stderr, options)), level
	}
	return slog.New(slog.NewTextHandler(p.stderr, options)), level
}

func levelOf(settings config.Log) slog.Level {
	var level slog.Level
	_ = level.UnmarshalText([]byte(settings.Level)) // it has been validated, and empty means info
	return level
}

// silenceRedis stops go-redis from logging every failed dial in a format of its
// own. The gateway reports an outage once.
func silenceRedis() { redis.SetLogger(discardingLogger{}) }

type discardingLogger struct{}

func (discardingLogger) Printf(context.Context, string, ...any) {}
