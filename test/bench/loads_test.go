//go:build linux

package bench

import (
	"crypto/sha1"
	"crypto/tls"
	"encoding/base64"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/samlward/samlward/internal/test/testenv"
)

// h2loadRun is one of the loads that users really have.
type h2loadRun struct {
	title string
	path  string
	flags []string
	// isPaced is set where the clients set the rate, so that only CPU is compared.
	isPaced bool
}

const smallPath = "/reports/2026?page=2"

var plainLoad = h2loadRun{title: "1 KB, HTTP/1.1", path: smallPath, flags: []string{"--h1", "-c32"}}

// signedInTarget is a proxy and the cookies that it lets in.
type signedInTarget struct {
	*target
	cookies string
	// lacksHTTP2 is set for a peer that serves HTTPS over HTTP/1.1 only.
	lacksHTTP2 bool
}

// BenchmarkLoads sets the gateway beside its peers, with nginx and no login as the floor.
func BenchmarkLoads(b *testing.B) {
	upstream := startNginx(b)
	binary := buildGateway(b)
	b.Run("Plain", func(b *testing.B) {
		compare(b, startPeers(b, binary, upstream, false), plainLoad)
	})
	b.Run("HTTPS", func(b *testing.B) {
		peers := startPeers(b, binary, upstream, true)
		compare(b, peers, h2loadRun{title: "1 KB, HTTPS and HTTP/2", path: smallPath, flags: []string{"-c8", "-m4"}})
		compare(b, peers, h2loadRun{title: "256 KB, HTTPS and HTTP/2", path: largePath, flags: []string{"-c8", "-m4"}})
		compare(b, peers, h2loadRun{title: "1 KB, HTTPS and HTTP/2, light", path: smallPath, flags: []string{"-c32", "--rps=25"}, isPaced: true})
	})
}

// The places in the list that startPeers returns. nginx comes last.
const (
	mellonPlace = iota
	gatewayPlace
	_ // the gateway with its tuning off
	shibbolethPlace
	oauth2ProxyPlace
)

func startPeers(b *testing.B, binary, upstream string, https bool) []signedInTarget {
	fresh := func() settings {
		s := newSettings(b, upstream)
		s.HTTPS = https
		return s
	}
	var peers []signedInTarget
	for _, t := range []*target{
		fresh().startMellon(b, "mellon", ownSession),
		gatewayOptions{binary: binary, https: https}.start(b, "samlward", upstream),
		gatewayOptions{binary: binary, https: https, environment: []string{tuningOff}}.start(b, "samlward, tuning off", upstream),
		fresh().startShibboleth(b, ownSession),
	} {
		peers = append(peers, t.withUser(b))
	}
	oauth2Proxy := fresh().startOAuth2Proxy(b)
	oauth2Proxy.lacksHTTP2 = true
	oauth2Proxy.name += " (HTTP/1.1)"
	return append(peers, oauth2Proxy, fresh().startNginxProxy(b))
}

func compare(b *testing.B, peers []signedInTarget, load h2loadRun) {
	fmt.Println(load.title, load.flags, "(in brackets, as a share of mellon's)")
	cpu := make([]series, len(peers))
	rates := make([]series, len(peers))
	p99 := make([]series, len(peers))
	length := 2 * time.Second
	if load.isPaced {
		// Every round opens its connections anew. With so few requests, a short one would weigh TLS handshakes heavily.
		length = roundLength
	}
	for _, peer := range peers {
		load.run(b, peer, time.Second) // fills caches and connection pools
	}
	for range *rounds {
		for i, peer := range peers {
			before := peer.cpu()
			latencies := load.run(b, peer, length)
			cpu[i] = append(cpu[i], microseconds(peer.cpu()-before, len(latencies)))
			rates[i] = append(rates[i], float64(len(latencies))/length.Seconds())
			p99[i] = append(p99[i], latencies[len(latencies)*99/100].Seconds()*1000)
		}
	}
	for i, peer := range peers {
		row(peer.name, "%7.1f µs CPU (%.2f)  %6.0f requests/s (%.2f)  p99 %5.1f ms (%.2f)",
			cpu[i].median(), cpu[i].over(cpu[mellonPlace]).median(),
			rates[i].median(), rates[i].over(rates[mellonPlace]).median(),
			p99[i].median(), p99[i].over(p99[mellonPlace]).median())
	}
	ratioAtMost("samlward's CPU / mellon's", cpu[gatewayPlace].over(cpu[mellonPlace]), 0.6)
	if load.isPaced {
		return
	}
	ratioAtMost("samlward's p99 / mellon's", p99[gatewayPlace].over(p99[mellonPlace]), 1)
	for _, place := range []int{mellonPlace, shibbolethPlace, oauth2ProxyPlace} {
		ratioAtLeast("its rate / "+peers[place].name, rates[gatewayPlace].over(rates[place]), 1)
	}
}

// run returns how long each request took, in ascending order. It stops the benchmark at any answer but 200.
func (load h2loadRun) run(b *testing.B, peer signedInTarget, length time.Duration) []time.Duration {
	logFile := filepath.Join(b.TempDir(), "requests")
	arguments := slices.Concat(load.flags, []string{
		fmt.Sprintf("--duration=%dms", length.Milliseconds()), "--log-file=" + logFile, "--header=Cookie: " + peer.cookies, peer.origin() + load.path,
	})
	output, err := exec.CommandContext(b.Context(), testenv.Program(b, "h2load", "nghttp2-client"), arguments...).CombinedOutput()
	if err != nil || peer.https && !peer.lacksHTTP2 && !strings.Contains(string(output), "Application protocol: h2") {
		b.Fatalf("h2load against %s: %v\n%s", peer.name, err, output)
	}
	log, err := os.ReadFile(logFile)
	check(b, err)
	var latencies []time.Duration
	for line := range strings.Lines(string(log)) {
		var began, status, micros int64
		if _, err := fmt.Sscan(line, &began, &status, &micros); err != nil || status != http.StatusOK {
			b.Fatalf("%s answered %q, want status 200", peer.name, line)
		}
		latencies = append(latencies, time.Duration(micros)*time.Microsecond)
	}
	if len(latencies) == 0 {
		b.Fatalf("%s answered nothing:\n%s", peer.name, output)
	}
	slices.Sort(latencies)
	return latencies
}

// startOAuth2Proxy signs in by its htpasswd form. Its sessions are in a Redis whose CPU counts as its own.
func (s settings) startOAuth2Proxy(b *testing.B) signedInTarget {
	const password = "secret"
	digest := sha1.Sum([]byte(password))
	users := filepath.Join(s.Dir, "htpasswd")
	check(b, os.WriteFile(users, []byte("alice:{SHA}"+base64.StdEncoding.EncodeToString(digest[:])+"\n"), 0o600))
	redis := testenv.StartRedis(b, "--save", "")
	arguments := []string{
		"--upstream=http://" + s.Upstream, "--htpasswd-file=" + users, "--email-domain=*", "--request-logging=false",
		"--session-store-type=redis", "--redis-connection-url=" + redis.URL(),
		"--cookie-secret=" + strings.Repeat("k", 32), fmt.Sprint("--cookie-secure=", s.HTTPS),
		// It demands a provider, which is never used.
		"--client-id=none", "--client-secret=none",
	}
	if s.HTTPS {
		arguments = append(arguments, "--https-address="+s.Addr, "--http-address=-", "--tls-cert-file=sp.crt", "--tls-key-file=sp.key")
	} else {
		arguments = append(arguments, "--http-address="+s.Addr)
	}
	cmd := exec.Command(testenv.CondaProgram(b, "oauth2-proxy", "oauth2-proxy"), arguments...)
	cmd.Dir = s.Dir
	t := &target{name: "oauth2-proxy", addr: s.Addr, https: s.HTTPS, processes: []*testenv.Process{s.start(b, cmd), redis.Process()}}
	browser := t.browser(b)
	browser.Submit("/oauth2/sign_in", url.Values{"username": {"alice"}, "password": {password}}).Want(http.StatusFound)
	return signedInTarget{target: t, cookies: browser.Cookies()}
}

func (s settings) startNginxProxy(b *testing.B) signedInTarget {
	cmd := exec.Command(testenv.Program(b, "nginx", "nginx-light"), "-e", "stderr", "-p", s.Dir, "-c", s.write(b, "nginx-proxy.conf", "nginx.conf"))
	t := &target{name: "nginx, no login", addr: s.Addr, https: s.HTTPS, processes: []*testenv.Process{s.start(b, cmd)}}
	return signedInTarget{target: t, cookies: "app=1"}
}

// startTLSTunnel returns a plain address that leads to a TLS one, since gatewaytest's browser speaks no TLS.
func startTLSTunnel(b *testing.B, to string) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(b, err)
	b.Cleanup(func() { _ = listener.Close() })
	go func() {
		for {
			plain, err := listener.Accept()
			if err != nil {
				return
			}
			go tunnel(plain, to)
		}
	}()
	return listener.Addr().String()
}

func tunnel(plain net.Conn, to string) {
	defer plain.Close()
	secure, err := tls.Dial("tcp", to, &tls.Config{InsecureSkipVerify: true})
	if err != nil {
		return
	}
	go func() {
		defer secure.Close()
		_, _ = io.Copy(secure, plain)
	}()
	_, _ = io.Copy(plain, secure)
}
