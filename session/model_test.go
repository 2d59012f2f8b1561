package session

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/samlward/samlward/internal/identity"
	"github.com/samlward/samlward/internal/test/testenv"
)

// The model test drives two gateway instances on a real Redis with random logins,
// tabs, step-ups, logouts, revocations, reloads and lost keys. A model of what
// docs/sessions.md promises says which sessions must have ended. After each step,
// staleBound passes, and then none of those may be served or have a stream open.
// So that refusing everyone does not pass, the others must still be served,
// unless the store has lost a key of theirs.

const (
	// staleBound is the documented time for which an ended session may still be served.
	staleBound = 6 * time.Second
	// idleSlack is how far from its idle end a session must be for the model to know its state.
	idleSlack = time.Minute

	partnerIdP = "https://partner.example.com"
	never      = math.MaxInt
)

// modelGroup is one user's sessions in one browser.
type modelGroup struct {
	// surelyActive and maybeActive bound the time of its last activity.
	surelyActive, maybeActive time.Time
}

type modelSession struct {
	id      identity.Identity
	ticket  Ticket
	links   *links
	group   *modelGroup
	streams []*modelStream
	// underOldSecret is set if it was made before the rotation.
	underOldSecret bool

	// The times are numbers of steps.
	startedAt int
	// doubtedAt is when something happened that may have ended it.
	doubtedAt int
	endedAt   int
	// replaced is set if its cookie must no longer work, although its streams go on.
	replaced bool
}

func (s *modelSession) String() string {
	return fmt.Sprintf("%s's, started at step %d, doubted at %d, ended at %d, replaced %t", s.id.User, s.startedAt, s.doubtedAt, s.endedAt, s.replaced)
}

func (s *modelSession) hasEnded() bool { return s.endedAt != never }
func (s *modelSession) mustLive() bool { return !s.hasEnded() && s.doubtedAt == never }

type modelStream struct {
	isCut func() bool
}

type modelBrowser struct {
	*browser
	// current is the session whose cookie the browser has.
	current *modelSession
}

type model struct {
	*world
	random   *rand.Rand
	step     int
	browsers []*modelBrowser
	sessions []*modelSession

	partnerRemoved bool
	// rotations counts the steps of the rotation of secrets that are done.
	rotations int
	// served and refused count the requests whose outcome the model knew.
	served, refused int
}

func TestNoEndedSessionIsServedPastTheBound(t *testing.T) {
	t.Parallel()
	// With resetchannels every message between the instances is lost.
	for channel, seeds := range map[string][]uint64{"allchannels": {1, 2, 3}, "resetchannels": {4, 5, 6}} {
		server := testenv.StartRedis(t)
		server.Do("acl", "setuser", "default", channel)
		for _, seed := range seeds {
			t.Run(fmt.Sprint(channel, "/seed ", seed), func(t *testing.T) {
				runModel(newWorld(t, RedisConfig{URL: server.URL()}, server), seed)
			})
		}
	}
}

func runModel(w *world, seed uint64) {
	m := &model{world: w, random: rand.New(rand.NewPCG(seed, 11))}
	for range 2 {
		instance := w.open()
		instance.SetIdPs(func(string) bool { return false })
		w.await("the store", instance.Ready)
	}
	for range 4 {
		m.browsers = append(m.browsers, &modelBrowser{browser: newBrowser()})
	}
	actions := []func(){
		m.signIn, m.signIn, m.signInTwoTabs, m.signInTwoTabs, m.signInTwoTabs, m.stepUp, m.stepUp, m.stepUp,
		m.openStream, m.openStream, m.openStream, m.wait, m.wait,
		m.logOutAtGateway, m.logOutAtIdP, m.logOutAtIdP, m.revoke, m.reload, m.loseKey,
	}
	for m.step = range 200 {
		pick(m, actions)()
		m.age(staleBound)
		m.expire()
		m.verify()
		m.recordActivity()
	}
	if m.served < 50 || m.refused < 50 {
		w.Errorf("the model knew of only %d requests to serve and %d to refuse", m.served, m.refused)
	}
}

func pick[T any](m *model, choices []T) (choice T) {
	if len(choices) == 0 {
		return choice
	}
	return choices[m.random.IntN(len(choices))]
}

func (m *model) anyInstance() *Manager { return pick(m, m.replicas) }

func (m *model) those(match func(*modelSession) bool) []*modelSession {
	return slices.DeleteFunc(slices.Clone(m.sessions), func(s *modelSession) bool { return s.hasEnded() || !match(s) })
}

func (m *model) unended() []*modelSession { return m.those(func(*modelSession) bool { return true }) }

func (m *model) peersOf(of *modelSession) []*modelSession {
	return m.those(func(s *modelSession) bool { return s.group == of.group })
}

func (m *model) end(sessions ...*modelSession) {
	for _, s := range sessions {
		s.endedAt = min(s.endedAt, m.step)
	}
}

func (m *model) doubt(sessions ...*modelSession) {
	for _, s := range sessions {
		s.doubtedAt = min(s.doubtedAt, m.step)
	}
}

// request sends a session's cookie to an instance, and notes the activity.
func (m *model) request(instance *Manager, s *modelSession) *Session {
	found := m.find(instance, s.ticket)
	if !s.hasEnded() {
		s.group.maybeActive = m.clock.Now()
	}
	if found != nil {
		s.group.surelyActive = m.clock.Now()
	}
	return found
}

func (m *model) anyUser() string {
	users := []string{"alice", "alice", "bob", "guest"}
	if m.partnerRemoved {
		users = users[:3]
	}
	return pick(m, users)
}

func (m *model) signIn()        { m.finishLogins(pick(m, m.browsers), m.anyUser(), 1, false) }
func (m *model) signInTwoTabs() { m.finishLogins(pick(m, m.browsers), m.anyUser(), 2, false) }

func (m *model) stepUp() {
	b := pick(m, m.browsers)
	old := b.current
	if old == nil || old.hasEnded() || m.request(m.anyInstance(), old) == nil {
		return
	}
	m.finishLogins(b, old.id.User, 1, true)
	old.replaced = m.request(m.anyInstance(), b.current) != nil
}

// finishLogins signs a user in as the gateway does. No tab sees the cookie that another one gets.
func (m *model) finishLogins(b *modelBrowser, name string, tabs int, replacing bool) {
	jar := m.anyInstance().Jar(app)
	for tab := range tabs {
		m.must(jar.AddPending(b, withCookies(), fmt.Sprint(m.step, tab), []byte("/")))
	}
	r := b.request()
	group := &modelGroup{}
	if ticket, ok := jar.Ticket(r); ok && b.current.id.User == name {
		group = b.current.group
	} else if ok {
		m.must(m.anyInstance().EndBrowser(m.Context(), ticket))
		m.end(m.peersOf(b.current)...)
	}
	group.surelyActive = m.clock.Now()
	group.maybeActive = m.clock.Now()
	for _, tab := range m.random.Perm(tabs) {
		if _, ok := jar.TakePending(b, r, fmt.Sprint(m.step, tab)); !ok {
			m.Fatal("the login's cookie is missing")
		}
		in := jar.Browser(r, name)
		if replacing {
			in = in.Replacing()
		}
		ticket, started, err := m.anyInstance().StartIn(m.Context(), app, m.newIdentity(name), in)
		m.must(err)
		jar.SetTicket(b, ticket)
		b.current = &modelSession{
			id: *started.Identity(), ticket: ticket, links: started.links.Load(), group: group,
			underOldSecret: m.rotations == 0, startedAt: m.step, doubtedAt: never, endedAt: never,
		}
		if slices.ContainsFunc(m.peersOf(b.current), func(s *modelSession) bool { return !s.mustLive() }) {
			m.doubt(b.current)
		}
		m.sessions = append(m.sessions, b.current)
	}
}

func (m *model) newIdentity(name string) identity.Identity {
	id := user(name, fmt.Sprint("index-", m.random.Uint64()))
	if name == "guest" {
		id.IdP = partnerIdP
	}
	if name == "bob" { // his IdP gives transient NameIDs
		id.NameIDs[0].Value = fmt.Sprint("transient-", m.random.Uint64())
	}
	id.Ends = m.clock.Now().Add(pick(m, []time.Duration{10 * time.Minute, 2 * time.Hour, 24 * time.Hour}))
	return id
}

func (m *model) openStream() {
	s := pick(m, m.unended())
	if s == nil {
		return
	}
	instance := m.anyInstance()
	if found := m.request(instance, s); found != nil {
		s.streams = append(s.streams, &modelStream{isCut: hold(instance, found)})
	}
}

func (m *model) logOutAtGateway() {
	b := pick(m, m.browsers)
	instance := m.anyInstance()
	ticket, ok := instance.Jar(app).Ticket(b.request())
	if !ok {
		return
	}
	if s := m.find(instance, ticket); s != nil {
		m.logOut(instance, s)
	} else {
		m.must(instance.EndBrowser(m.Context(), ticket))
	}
	instance.Jar(app).ClearTicket(b)
	m.end(m.peersOf(b.current)...)
}

func (m *model) logOutAtIdP() {
	target := pick(m, m.unended())
	if target == nil {
		return
	}
	if m.random.IntN(2) == 0 { // before any instance can notice
		m.loseKeyOf(target)
	}
	subject := identity.Logout{IdP: target.id.IdP, NameID: target.id.NameIDs[0]}
	if m.random.IntN(4) > 0 {
		subject.SessionIndexes = target.id.SessionIndexes
	}
	_, err := m.anyInstance().Logout(m.Context(), app, subject, m.clock.Now())
	m.must(err)
	for _, named := range m.those(func(s *modelSession) bool { return subject.Covers(&s.id) }) {
		// A session that a lost key has ended cannot take with it those that began later.
		isAboutToEnd := named.id.Ends.Sub(m.clock.Now()) < endMargin+2*staleBound
		for _, peer := range m.peersOf(named) {
			if named.doubtedAt == never || peer.startedAt < named.doubtedAt && !isAboutToEnd {
				m.end(peer)
			} else {
				m.doubt(peer)
			}
		}
		m.end(named)
	}
}

func (m *model) revoke() {
	name := m.anyUser()
	_, err := m.anyInstance().Revoke(m.Context(), name)
	m.must(err)
	m.end(m.those(func(s *modelSession) bool { return s.id.User == name })...)
}

// reload removes the partner IdP or brings it back, or takes the next step in the rotation of secrets.
func (m *model) reload() {
	if m.rotations < 2 && m.random.IntN(3) == 0 {
		m.rotateOnce()
		return
	}
	removed := !m.partnerRemoved
	m.partnerRemoved = removed
	for _, instance := range m.replicas {
		instance.SetIdPs(func(entityID string) bool { return removed && entityID == partnerIdP })
		m.awaitSweep(instance)
	}
	if removed {
		m.end(m.those(func(s *modelSession) bool { return s.id.IdP == partnerIdP })...)
	}
}

func (m *model) rotateOnce() {
	m.rotations++
	if m.rotations == 1 {
		m.rotate(newSecret, oldSecret)
		return
	}
	m.rotate(newSecret)
	for _, s := range m.those(func(s *modelSession) bool { return s.underOldSecret }) {
		m.doubt(m.peersOf(s)...)
		m.end(s)
	}
}

func (m *model) loseKey() {
	if victim := pick(m, m.unended()); victim != nil {
		m.loseKeyOf(victim)
	}
}

func (m *model) loseKeyOf(victim *modelSession) {
	key := pick(m, append([]string{victim.ticket.key, victim.links.browser}, victim.links.indexes...))
	m.markLost(key)
	for _, s := range m.those(func(s *modelSession) bool { return s.ticket.key == key || s.links.has(key) }) {
		m.doubt(m.peersOf(s)...)
	}
}

func (m *model) wait() { m.age(time.Duration(10+m.random.IntN(30)) * time.Minute) }

// expire ends the sessions whose time has come.
func (m *model) expire() {
	now := m.clock.Now()
	for _, s := range m.unended() {
		switch {
		case !now.Before(s.id.Ends), now.Sub(s.group.maybeActive) > m.config.IdleTimeout+idleSlack:
			m.end(s)
		case now.Sub(s.group.surelyActive) > m.config.IdleTimeout-idleSlack:
			m.doubt(s)
		}
	}
}

// isDueForRequest picks each session that has just ended, and some others. Asking for all would leave none idle.
func (m *model) isDueForRequest(s *modelSession) bool {
	if s.hasEnded() {
		return s.endedAt == m.step || m.random.IntN(50) == 0
	}
	return m.random.IntN(4) == 0
}

func (m *model) verify() {
	for _, s := range m.sessions {
		if !m.isDueForRequest(s) {
			continue
		}
		for _, instance := range m.replicas {
			found := m.request(instance, s)
			switch {
			case (s.hasEnded() || s.replaced) && found != nil:
				m.Fatalf("step %d: a session that should be refused was served: %v", m.step, s)
			case s.hasEnded() || s.replaced:
				m.refused++
			case s.mustLive() && found == nil:
				m.Fatalf("step %d: a live session was refused: %v", m.step, s)
			case s.mustLive():
				m.served++
			}
		}
	}
	for _, instance := range m.replicas {
		instance.checkSessionsInUse(m.Context())
	}
	for _, s := range m.sessions {
		s.streams = slices.DeleteFunc(s.streams, func(stream *modelStream) bool {
			isCut := stream.isCut()
			if s.hasEnded() && !isCut || s.mustLive() && isCut {
				m.Fatalf("step %d: got a stream with cut = %t for %v", m.step, isCut, s)
			}
			return isCut
		})
	}
}

// recordActivity counts the open streams as activity.
func (m *model) recordActivity() {
	for _, s := range m.unended() {
		if len(s.streams) > 0 {
			s.group.surelyActive = m.clock.Now()
			s.group.maybeActive = m.clock.Now()
		}
	}
}
