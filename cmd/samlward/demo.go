package main

import (
	"cmp"
	"context"
	"flag"
	"fmt"
	"net"
	"os"
	"syscall"
	"time"

	"github.com/samlward/samlward/cmd/samlward/internal/demo"
	"github.com/samlward/samlward/config"
	"github.com/samlward/samlward/internal/textfile"
)

const demoUsers = `  alice/alice   in the groups admins and staff
  bob/bob       in the group staff
`

func (p *process) demo(set *flag.FlagSet) action {
	publicURL := set.String("url", "", "the `URL` that browsers use, if not that of --listen")
	return listening(set, "127.0.0.1:8080", func(ctx context.Context, listener net.Listener) error {
		log, _ := p.logger(config.Default().Log)
		return demo.Run(ctx, demo.Options{Listener: listener, URL: *publicURL, Log: log, Version: buildVersion(), Ready: func(url string) {
			fmt.Fprintf(p.stdout, "\nOpen %s and sign in with one of these names and passwords:\n\n%s\nCtrl-C stops the demo.\n\n", url, demoUsers)
		}})
	})
}

func (p *process) demoIdP(set *flag.FlagSet) action {
	publicURL := set.String("url", "", "the `URL` that browsers use, if not that of --listen")
	spMetadata := set.String("sp-metadata", "http://127.0.0.1:8080/saml/metadata", "the gateway's metadata, a `FILE|URL`, read when first needed")
	metadataOut := set.String("metadata-out", "", "also write the IdP's metadata to this `FILE`")
	return listening(set, "127.0.0.1:8081", func(ctx context.Context, listener net.Listener) error {
		url := cmp.Or(*publicURL, demo.URLOf(listener))
		provider, err := demo.NewIdP(url, *spMetadata, time.Now)
		if err != nil {
			return err
		}
		if *metadataOut != "" {
			if err := textfile.Replace(*metadataOut, provider.Metadata(), 0o644); err != nil {
				return fmt.Errorf("--metadata-out: %w", err)
			}
		}
		fmt.Fprintf(p.stdout, "The demo IdP is at %s, with its metadata at /metadata. Anyone can sign in there:\n%s", url, demoUsers)
		return demo.Serve(ctx, listener, provider)
	})
}

func (p *process) demoApp(set *flag.FlagSet) action {
	return listening(set, "127.0.0.1:3000", func(ctx context.Context, listener net.Listener) error {
		printLine(p.stdout, "The sample app is at %s", demo.URLOf(listener))
		return demo.Serve(ctx, listener, demo.App())
	})
}

// listening adds --listen, and serves there until a signal comes. A closed
// terminal counts as one, so that the demo removes its keys.
func listening(set *flag.FlagSet, byDefault string, serve func(context.Context, net.Listener) error) action {
	address := set.String("listen", byDefault, "the `ADDRESS` to listen on; port 0 picks a free one")
	return func(ctx context.Context, _ []string) error {
		if _, _, err := net.SplitHostPort(*address); err != nil {
			return usageError("--listen must be HOST:PORT, such as " + byDefault)
		}
		ctx, stop := untilSignal(ctx, os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
		defer stop()
		listener, err := net.Listen("tcp", *address)
		if err != nil {
			return fmt.Errorf("%w; --listen 127.0.0.1:0 picks a free port", err)
		}
		defer listener.Close()
		return serve(ctx, listener)
	}
}
