package store

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"
)

// Memory is the store of a single gateway instance. When it is full it refuses
// new values, because making room would sign someone out or forget a used ID.
type Memory struct {
	now   func() time.Time
	limit int

	mu     sync.Mutex
	values map[string]memoryValue
	// sets maps the name of each member to its Until.
	sets  map[string]map[string]time.Time
	size  int
	swept time.Time
}

type memoryValue struct {
	data    []byte
	expires time.Time
}

// ItemOverhead is what Memory counts for a key or a member: roughly its cost in a map.
const ItemOverhead = 200

// NewMemory returns an empty store that holds up to limit bytes.
func NewMemory(limit int, now func() time.Time) *Memory {
	return &Memory{now: now, limit: limit, values: map[string]memoryValue{}, sets: map[string]map[string]time.Time{}}
}

// Size returns the bytes that count against the limit.
func (s *Memory) Size() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.size
}

func (s *Memory) live(key string) (memoryValue, bool) {
	value, ok := s.values[key]
	if !ok || !s.now().Before(value.expires) {
		return memoryValue{}, false
	}
	return value, true
}

func (s *Memory) drop(key string) {
	if value, ok := s.values[key]; ok {
		s.size -= len(value.data) + ItemOverhead
		delete(s.values, key)
	}
}

func (s *Memory) dropMember(set, name string) {
	if _, ok := s.sets[set][name]; !ok {
		return
	}
	s.size -= ItemOverhead
	delete(s.sets[set], name)
	if len(s.sets[set]) == 0 {
		delete(s.sets, set)
	}
}

// reserve counts more bytes against the limit. It clears out what has expired
// once a minute, or once a second while the store is full.
func (s *Memory) reserve(bytes int) error {
	now := s.now()
	since := now.Sub(s.swept)
	if since > time.Minute || s.size+bytes > s.limit && since > time.Second {
		s.sweep(now)
	}
	if s.size+bytes > s.limit {
		return fmt.Errorf("the memory store is full (%d MB)", s.limit>>20)
	}
	s.size += bytes
	return nil
}

func (s *Memory) sweep(now time.Time) {
	s.swept = now
	for key, value := range s.values {
		if !now.Before(value.expires) {
			s.drop(key)
		}
	}
	for set, members := range s.sets {
		for name, until := range members {
			if !now.Before(until) {
				s.dropMember(set, name)
			}
		}
	}
}

func (s *Memory) set(key string, data []byte, expires time.Time) error {
	if err := s.reserve(len(data) + ItemOverhead); err != nil {
		return err
	}
	s.drop(key)
	s.values[key] = memoryValue{data: data, expires: expires}
	return nil
}

// Put implements Store.
func (s *Memory) Put(_ context.Context, key string, value []byte, ttl time.Duration) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.set(key, value, s.now().Add(ttl))
}

// Replace implements Store.
func (s *Memory) Replace(_ context.Context, key string, value []byte) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if old, ok := s.live(key); ok {
		return s.set(key, value, old.expires)
	}
	return nil
}

// Get implements Store.
func (s *Memory) Get(_ context.Context, key string) ([]byte, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	value, _ := s.live(key)
	return value.data, nil
}

// GetAll implements Store.
func (s *Memory) GetAll(_ context.Context, keys []string) ([][]byte, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	values := make([][]byte, len(keys))
	for i, key := range keys {
		value, _ := s.live(key)
		values[i] = value.data
	}
	return values, nil
}

// Take implements Store.
func (s *Memory) Take(_ context.Context, key string) ([]byte, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	value, _ := s.live(key)
	s.drop(key)
	return value.data, nil
}

// Claim implements Store.
func (s *Memory) Claim(_ context.Context, key string, ttl time.Duration) (bool, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if _, taken := s.live(key); taken {
		return false, nil
	}
	err := s.set(key, nil, s.now().Add(ttl))
	return err == nil, err
}

// Remove implements Store.
func (s *Memory) Remove(ctx context.Context, key string) error {
	_, err := s.Take(ctx, key)
	return err
}

// Check implements Store.
func (s *Memory) Check(_ context.Context, batch Batch) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	now := s.now()
	for i, lease := range batch.Leases {
		var left time.Duration
		if value, ok := s.live(lease.Key); ok {
			left = max(value.expires.Sub(now), lease.TTL)
			s.values[lease.Key] = memoryValue{data: value.data, expires: now.Add(left)}
		}
		batch.Leases[i].TTL = left
	}
	for i, membership := range batch.Memberships {
		_, batch.Memberships[i].Listed = s.sets[membership.Set][membership.Name]
	}
	for i, listing := range batch.Listings {
		batch.Listings[i].Members = s.members(listing.Set, listing.OmitLast)
	}
	return nil
}

// Enlist implements Store.
func (s *Memory) Enlist(_ context.Context, set string, member Member) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.reserve(ItemOverhead); err != nil {
		return err
	}
	s.dropMember(set, member.Name)
	if s.sets[set] == nil {
		s.sets[set] = map[string]time.Time{}
	}
	s.sets[set][member.Name] = member.Until
	return nil
}

// Delist implements Store.
func (s *Memory) Delist(_ context.Context, set string, names ...string) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, name := range names {
		s.dropMember(set, name)
	}
	return nil
}

func (s *Memory) members(set string, omitLast int) []Member {
	wanted := len(s.sets[set]) - omitLast
	if wanted <= 0 {
		return nil
	}
	var members []Member
	for name, until := range s.sets[set] {
		members = append(members, Member{Name: name, Until: until})
	}
	slices.SortFunc(members, compareMembers)
	return members[:wanted]
}

// compareMembers gives the order of a sorted set in Redis.
func compareMembers(a, b Member) int {
	return cmp.Or(a.Until.Compare(b.Until), strings.Compare(a.Name, b.Name))
}

// Members implements Store.
func (s *Memory) Members(_ context.Context, set string) ([]Member, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.members(set, 0), nil
}

// Scan implements Store. Its cursor is the last key that it returned.
func (s *Memory) Scan(_ context.Context, prefix, cursor string) (keys []string, next string, _ error) {
	if cursor != "" && !strings.HasPrefix(cursor, prefix) {
		return nil, "", ErrBadCursor
	}
	s.mu.Lock()
	now := s.now()
	for key, value := range s.values {
		if strings.HasPrefix(key, prefix) && key > cursor && now.Before(value.expires) {
			keys = append(keys, key)
		}
	}
	s.mu.Unlock()
	slices.Sort(keys)
	if len(keys) <= scanSize {
		return keys, "", nil
	}
	return keys[:scanSize], keys[scanSize-1], nil
}

// Publish implements Store. There is no other gateway instance to tell.
func (*Memory) Publish(context.Context, Event) {}

// Watch implements Store. It returns at once, since the only gateway instance makes every change itself.
func (*Memory) Watch(context.Context, func(Event)) {}

// Ping implements Store.
func (*Memory) Ping(context.Context) error { return nil }

// Close implements Store.
func (*Memory) Close() error { return nil }
