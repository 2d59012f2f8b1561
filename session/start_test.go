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
