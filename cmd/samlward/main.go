// Command samlward puts SAML single sign-on in front of an app that knows nothing of SAML.
package main

import (
	"context"
	"errors"
	"flag"
	"io"
	"os"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
)

// version is set by a release: -ldflags "-X main.version=v1.2.3".
var version string

// The exit statuses.
const (
	exitFine   = 0
	exitFailed = 1
	exitUsage  = 2
)

// process is a command's surroundings, which tests replace.
type process struct {
	stdin          io.Reader
	stdout, stderr io.Writer
	lookupEnv      func(string) (string, bool)
}

// action runs a command on its arguments that are not flags.
type action func(ctx context.Context, args []string) error

type command struct {
	name, summary string
	// operand names the one argument that the command takes in addition to flags, if any.
	operand string
	// details follow the summary in the command's own help.
	details string
	// define adds the flags and returns what to do once they are parsed.
	define func(*process, *flag.FlagSet) action
}

var commands = []command{
	{
		name: "demo", define: (*process).demo,
		summary: "Try it: run a gateway, a small IdP and a sample app",
		details: "Sign in as alice or bob. The password is the same as the name. To try a gateway of\n" +
			"your own, run only the other two parts: `samlward demo idp` and `samlward demo app`.",
	},
	{
		name: "init", define: (*process).initialize,
		summary: "Write a configuration, a key pair and a secret",
		details: "Name the IdP (identity provider) with --idp-metadata. If you were given no metadata,\n" +
			"use --idp-entity-id, --idp-sso-url and --idp-cert. Every flag is optional.\n\n" +
			"To rotate the keys of a gateway that you already have, use --keys-only with a new --dir.",
	},
	{
		name: "check", define: (*process).check,
		summary: "Check the configuration, keys, IdP metadata, Redis and upstreams",
		details: "The exit status is 1 if there is an error. Warnings do not change it.",
	},
	{
		name: "serve", define: (*process).serve,
		summary: "Run the gateway",
		details: "SIGHUP reloads the configuration. SIGTERM or Ctrl-C lets requests finish, and stops.",
	},
	{
		name: "metadata", define: (*process).metadata,
		summary: "Print the gateway's metadata, to register it at the IdP",
	},
	{
		name: "explain", operand: "FILE", define: (*process).explain,
		summary: "Say why a captured login is accepted or refused",
		details: "FILE holds the IdP's SAML Response: a HAR file, an export of SAML-tracer, a form body,\n" +
			"base64 or XML. Use - for standard input. For a login older than a few minutes, add --at.",
	},
	{
		name: "schema", define: (*process).schema,
		summary: "Print a JSON Schema of the configuration, for editors",
	},
	{
		name: "sessions list", operand: "[USER]", define: (*process).listSessions,
		summary: "List the sessions and access tokens of a running gateway",
		details: "The gateway needs admin.listen and admin.token.",
	},
	{
		name: "sessions revoke", operand: "[USER]", define: (*process).revokeSessions,
		summary: "End a user's sessions and access tokens, or one token",
		details: "The gateway needs admin.listen and admin.token. To keep the user out, also disable\n" +
			"the account at the IdP.",
	},
	{
		name: "healthcheck", define: (*process).healthcheck,
		summary: "Ask whether a running gateway is alive",
	},
	{
		name: "demo idp", define: (*process).demoIdP,
		summary: "Run only the demo's IdP",
	},
	{
		name: "demo app", define: (*process).demoApp,
		summary: "Run only the demo's sample app",
	},
	{
		name: "version", define: (*process).version,
		summary: "Print the version",
	},
}

// usageError is a mistake on the command line.
type usageError string

func (e usageError) Error() string { return string(e) }

// errReported is a failure that the command's own output has described.
var errReported = errors.New("failed")

func main() {
	silenceRedis()
	p := &process{stdin: os.Stdin, stdout: os.Stdout, stderr: os.Stderr, lookupEnv: os.LookupEnv}
	os.Exit(p.run(context.Background(), os.Args[1:]...))
}

// twoDashes makes package flag's errors spell a flag as the help does.
var twoDashes = strings.NewReplacer("flag provided but not defined: -", "unknown flag --", "flag -", "flag --", "argument: -", "argument: --")

// run runs the command that args name, and returns the exit status.
func (p *process) run(ctx context.Context, args ...string) int {
	if len(args) > 0 && (args[0] == "--version" || args[0] == "-version") {
		args = []string{"version"}
	}
	if len(args) > 0 && args[0] == "help" {
		args = slices.Concat(args[1:], []string{"--help"})
	}
	c, rest := findCommand(args)
	if c == nil {
		return p.noCommand(args)
	}
	set := flag.NewFlagSet(c.name, flag.ContinueOnError)
	set.SetOutput(io.Discard)
	act := c.define(p, set)
	operands, err := parse(set, rest)
	switch {
	case errors.Is(err, flag.ErrHelp):
		c.printHelp(p.stdout, set)
		return exitFine
	case err != nil:
		err = usageError(twoDashes.Replace(err.Error()))
	case len(operands) > 0 && c.operand == "":
		err = usageError("it takes only flags, each written as --NAME VALUE")
	case len(operands) > 1:
		err = usageError("it takes only one " + strings.Trim(c.operand, "[]"))
	default:
		err = act(ctx, operands)
	}
	return p.status(c, err)
}

// status prints err and returns the exit status for it.
func (p *process) status(c *command, err error) int {
	if err == nil {
		return exitFine
	}
	if !errors.Is(err, errReported) {
		for _, message := range messages(err) {
			printLine(p.stderr, "samlward %s: %s", c.name, message)
		}
	}
	if _, wrongUsage := errors.AsType[usageError](err); wrongUsage {
		printLine(p.stderr, "See `samlward help %s`.", c.name)
		return exitUsage
	}
	return exitFailed
}

// findCommand returns the command, of one or two words, and the remaining arguments.
func findCommand(args []string) (*command, []string) {
	for words := min(len(args), 2); words > 0; words-- {
		name := strings.Join(args[:words], " ")
		if i := slices.IndexFunc(commands, func(c command) bool { return c.name == name }); i >= 0 {
			return &commands[i], args[words:]
		}
	}
	return nil, nil
}

// parse lets flags come after the other arguments too, up to a "--".
func parse(set *flag.FlagSet, args []string) (operands []string, err error) {
	for {
		if err := set.Parse(args); err != nil || set.NArg() == 0 {
			return operands, err
		}
		if used := len(args) - set.NArg(); used > 0 && args[used-1] == "--" {
			return append(operands, set.Args()...), nil
		}
		operands = append(operands, set.Arg(0))
		args = set.Args()[1:]
	}
}

func (p *process) version(*flag.FlagSet) action {
	return func(context.Context, []string) error {
		printLine(p.stdout, "samlward %s %s %s/%s", buildVersion(), runtime.Version(), runtime.GOOS, runtime.GOARCH)
		return nil
	}
}

func buildVersion() string {
	if version != "" {
		return version
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		return info.Main.Version
	}
	return "(devel)"
}
