package session

import "testing"

func TestLoginWhoseRecordIsRefusedLeavesTheBrowsersOtherSession(t *testing.T) {
	w, server := onRedis(t)
	m := w.replica()
	ticket, s := w.start(m, user("alice"))

	server.Do("acl", "setuser", "default", "-set")
	_, _, err := m.Start(t.Context(), app, user("alice"), s)
	w.wantUnavailable(err, "NOPERM")
	server.Do("acl", "setuser", "default", "+set")

	w.wantLive(w.replica(), ticket)
}

func TestLoginWhoseRecordIsRefusedLeavesOneThatFinishedBesideIt(t *testing.T) {
	w, server := onRedis(t)
	m := w.replica()
	b := Browser{id: randomBytes(browserIDSize)}
	firstInstance := w.replica()
	ticket, s, err := firstInstance.StartIn(t.Context(), app, user("alice"), b)
	w.must(err)
	w.must(firstInstance.Close())
	// The second login finds the browser's set empty, as it would just before the first is stored.
	w.must(m.leaveBrowser(t.Context(), browserKey(b.id), []string{s.key}))

	server.Do("acl", "setuser", "default", "-set")
	_, _, err = m.StartIn(t.Context(), app, user("alice"), b)
	w.wantUnavailable(err, "NOPERM")
	server.Do("acl", "setuser", "default", "+set")

	w.must(m.enlist(t.Context(), browserKey(b.id), s.unpack()))
	w.wantLive(m, ticket)
}
