package bufferpool

import "testing"

func TestNoMoreThanTheLimitAreLent(t *testing.T) {
	pool := New(10, 2)
	first := pool.Borrow()
	second := pool.Borrow()
	if len(first.Bytes) != 10 || len(second.Bytes) != 10 || &first.Bytes[0] == &second.Bytes[0] {
		t.Fatalf("got %v and %v, want two buffers of 10 bytes", first, second)
	}
	for range 3 {
		if pool.Borrow() != nil {
			t.Fatal("a third buffer was lent")
		}
	}
	pool.Return(first)
	if pool.Borrow() == nil {
		t.Error("a buffer that was returned made no room")
	}
	if pool.Borrow() != nil {
		t.Error("one returned buffer made room for two")
	}
}
