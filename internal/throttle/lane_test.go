package throttle

import "testing"

func TestAPortDoesNotMakeAnotherClient(t *testing.T) {
	for withPort, plain := range map[string]string{
		"192.0.2.1:4711":          "192.0.2.1",
		"[2001:db8::1]:4711":      "2001:db8::2",
		"[::ffff:192.0.2.1]:4711": "192.0.2.1",
		"[fe80::1%eth0]:4711":     "fe80::1",
	} {
		if got := ClientKey(withPort); got != ClientKey(plain) {
			t.Errorf("%s counts as %s, want %s", withPort, got, ClientKey(plain))
		}
	}
	if ClientKey("192.0.2.1:4711") == ClientKey("192.0.2.2:4711") {
		t.Error("two addresses with one port count as one client")
	}
}
