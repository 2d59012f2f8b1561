//go:build linux

package bench

import (
	"fmt"
	"net/http"
	"net/url"
	"sync"
	"testing"
	"time"
)

// cpuPerLogin returns milliseconds. Each login is a new user's, from the first redirect to the app's page.
func (t *target) cpuPerLogin(b *testing.B, logins, groups int) float64 {
	browser := t.browser(b)
	before := t.cpu()
	for i := range logins {
		browser.ForgetCookies()
		signIn(browser, fmt.Sprint("user", before.Milliseconds(), "-", i), groups)
	}
	return microseconds(t.cpu()-before, logins) / 1000
}

func BenchmarkLogins(b *testing.B) {
	fmt.Println("A login with a signed request and a signed assertion, both RSA-2048 (in brackets, as a share of Shibboleth's)")
	upstream := startNginx(b)
	targets := []*target{
		startShibboleth(b, upstream),
		startGateway(b, "samlward", upstream),
		startGateway(b, "samlward, tuning off", upstream, tuningOff),
		// Both peers keep their sessions in memory too.
		gatewayOptions{memoryStore: true}.start(b, "samlward, without Redis", upstream),
		startMellon(b, "mod_auth_mellon", upstream, besideTheLoad),
	}
	cpu := make([]series, len(targets))
	for range *rounds {
		for i, t := range targets {
			cpu[i] = append(cpu[i], t.cpuPerLogin(b, 200, ordinaryGroups))
		}
	}
	for i, t := range targets {
		row(t.name, "%7.1f ms CPU (%.2f)", cpu[i].median(), cpu[i].over(cpu[0]).median())
	}
	ratioAtMost("samlward / Shibboleth", cpu[1].over(cpu[0]), 0.7)
}

func BenchmarkLoginRate(b *testing.B) {
	const browsers, loginsEach = 4, 750
	fmt.Println("Logins without a pause, each ending in a signed-in request; the IdP shares the machine")
	gateway := startGateway(b, "samlward", startNginx(b))
	began := time.Now()
	var running sync.WaitGroup
	for i := range browsers {
		browser := gateway.browser(b)
		running.Go(func() {
			for login := range loginsEach {
				browser.ForgetCookies()
				signIn(browser, fmt.Sprint("user", i, "-", login), ordinaryGroups)
			}
		})
	}
	running.Wait()
	atLeast("logins a second", browsers*loginsEach/time.Since(began).Seconds(), 250)
}

// returningUser is a user whom the IdP has just sent back, and who has yet to post its Response.
type returningUser struct {
	name    string
	cookies http.CookieJar
	acs     string
	form    url.Values
}

// returningUsers begins that many logins, and has the IdP answer each.
func (t *target) returningUsers(b *testing.B, count int) <-chan returningUser {
	browser := t.browser(b)
	users := make(chan returningUser, count)
	defer close(users)
	for i := range count {
		browser.ForgetCookies()
		name := fmt.Sprint("user", i)
		acs, form := answer(browser, name, ordinaryGroups)
		users <- returningUser{name: name, cookies: browser.Jar, acs: acs, form: form}
	}
	return users
}

// BenchmarkLoginRush is a Monday morning. The IdP would take a good part of the machine to sign its
// Responses, so it does that beforehand. The gateway still has all the work of a login in the timed
// part: for each user who comes back from the IdP, another begins a login and leaves for it.
func BenchmarkLoginRush(b *testing.B) {
	upstream := startNginx(b)
	for _, others := range []struct {
		name, title string
		pause       time.Duration
	}{
		{name: "LightLoad", title: "who pause between requests", pause: 15 * time.Millisecond},
		{name: "FullLoad", title: "who never pause"},
	} {
		b.Run(others.name, func(b *testing.B) {
			tunedAndNot(b, func(b *testing.B, environment ...string) {
				fmt.Println("64 browsers sign in at once, beside 32 signed-in clients", others.title, environment)
				browsing := startGateway(b, "samlward", upstream, environment...).signedIn(b)
				browsing.pause = others.pause
				measureRush(b, browsing)
			})
		})
	}
}

func measureRush(b *testing.B, browsing *load) {
	const (
		browsers = 64
		aim      = 250
		// length is well past the burst that the gateway allows anonymous work.
		length = 8 * time.Second
		// prepared are enough users for three times the aim.
		prepared = 3 * aim * int(length/time.Second)
	)
	returning := browsing.returningUsers(b, prepared)
	quiet := browsing.run(b, 2*time.Second)

	awaitBrowsing := browsing.start(b, length)
	began := time.Now()
	var running sync.WaitGroup
	for range browsers {
		browser := browsing.browser(b)
		running.Go(func() {
			for user := range returning {
				browser.ForgetCookies()
				browser.Step("/whoami").Want(http.StatusFound)
				browser.Jar = user.cookies
				browser.Follow(browser.PostFromIdP(user.acs, user.form)).Want(http.StatusOK, user.name)
				if time.Since(began) > length {
					return
				}
			}
		})
	}
	running.Wait()
	took := time.Since(began)
	inRush := awaitBrowsing()

	atLeast("logins a second", float64(prepared-len(returning))/took.Seconds(), aim)
	row("signed-in requests before", "%7.0f a second, p99 %.1f ms", quiet.perSecond(), quiet.P99Micros/1000)
	row("signed-in requests meanwhile", "%7.0f a second, p99 %.1f ms", inRush.perSecond(), inRush.P99Micros/1000)
}

func BenchmarkGroups(b *testing.B) {
	fmt.Println("A login with many groups")
	gateway := startGateway(b, "samlward", startNginx(b))
	sizes := []int{500, 1000, 2500, 5000}
	cpu := make([]series, len(sizes))
	for range *rounds {
		for i, groups := range sizes {
			cpu[i] = append(cpu[i], gateway.cpuPerLogin(b, 50_000/groups, groups))
		}
	}
	for i, groups := range sizes {
		row(fmt.Sprint(groups, " groups"), "%7.1f ms CPU", cpu[i].median())
	}
	ratioAtMost("5,000 / 500", cpu[3].over(cpu[0]), 10)
}
