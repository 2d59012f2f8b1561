package store

import (
	"context"
	"slices"
	"time"

	"github.com/redis/go-redis/v9"
)

// wrongArguments starts Redis 6.2's answer to PEXPIRE with an option.
const wrongArguments = "wrong number of arguments"

// Check implements Store.
func (s *Redis) Check(ctx context.Context, batch Batch) error {
	// A request asks about one session. A larger batch goes alone, so that no request waits for it.
	if len(batch.Leases) != 1 {
		return s.checkAlone(ctx, batch)
	}
	// The questions are copied because they may still be read after ctx has ended.
	answered, err := s.checks.do(ctx, join(batch))
	copy(batch.Leases, answered.Leases)
	copy(batch.Memberships, answered.Memberships)
	copy(batch.Listings, answered.Listings)
	return err
}

// join returns a new batch with the questions of all batches.
func join(batches ...Batch) (all Batch) {
	for _, batch := range batches {
		all.Leases = append(all.Leases, batch.Leases...)
		all.Memberships = append(all.Memberships, batch.Memberships...)
		all.Listings = append(all.Listings, batch.Listings...)
	}
	return all
}

// checkTogether answers several batches in one round trip, and returns them.
func (s *Redis) checkTogether(ctx context.Context, batches []Batch) ([]Batch, error) {
	all := join(batches...)
	if err := s.checkAlone(ctx, all); err != nil {
		return nil, err
	}
	for _, batch := range batches {
		all.Leases = all.Leases[copy(batch.Leases, all.Leases):]
		all.Memberships = all.Memberships[copy(batch.Memberships, all.Memberships):]
		all.Listings = all.Listings[copy(batch.Listings, all.Listings):]
	}
	return batches, nil
}

// checkAlone answers a batch. If the server refuses a command that there
// is a way around, it remembers that and asks again.
func (s *Redis) checkAlone(ctx context.Context, batch Batch) error {
	for {
		plain := plainCommands{expire: s.lacksExpireOptions.Load(), membership: s.deniesZScore.Load()}
		err := s.check(ctx, batch, plain)
		switch {
		case !plain.expire && isRefusalOf(err, "pexpire", wrongArguments):
			s.lacksExpireOptions.Store(true)
		case !plain.membership && isRefusalOf(err, "zscore", "NOPERM"):
			s.deniesZScore.Store(true)
		default:
			return err
		}
	}
}

// plainCommands says which questions are asked in the slower way that every server allows.
type plainCommands struct {
	// expire reads a TTL and then sets it, in place of PEXPIRE GT.
	expire bool
	// membership reads the whole set, in place of ZSCORE.
	membership bool
}

// setRange is the part of a set that one ZRANGE reads, for all the questions that need it.
type setRange struct {
	set      string
	omitLast int
}

func rangeOf(l Listing) setRange { return setRange{set: l.Set, omitLast: l.OmitLast} }

func (s *Redis) check(ctx context.Context, batch Batch, plain plainCommands) error {
	pipe := s.client.Pipeline()
	remaining := make([]*redis.DurationCmd, len(batch.Leases))
	for i, lease := range batch.Leases {
		key := s.options.Prefix + lease.Key
		if lease.TTL >= time.Millisecond && !plain.expire {
			pipe.Do(ctx, "pexpire", key, lease.TTL.Milliseconds(), "gt")
		}
		remaining[i] = pipe.PTTL(ctx, key)
	}
	sets := make(map[setRange]*redis.ZSliceCmd, len(batch.Listings))
	readSet := func(r setRange) {
		if sets[r] == nil {
			sets[r] = pipe.ZRangeWithScores(ctx, s.options.Prefix+r.set, 0, int64(-1-r.omitLast))
		}
	}
	scores := make([]*redis.FloatCmd, len(batch.Memberships))
	for i, membership := range batch.Memberships {
		if plain.membership {
			readSet(setRange{set: membership.Set})
		} else {
			scores[i] = pipe.ZScore(ctx, s.options.Prefix+membership.Set, membership.Name)
		}
	}
	for _, listing := range batch.Listings {
		readSet(rangeOf(listing))
	}
	if err := exec(ctx, pipe); err != nil {
		return err
	}

	for i, membership := range batch.Memberships {
		if plain.membership {
			isWanted := func(z redis.Z) bool { return z.Member == membership.Name }
			batch.Memberships[i].Listed = slices.ContainsFunc(sets[setRange{set: membership.Set}].Val(), isWanted)
		} else {
			batch.Memberships[i].Listed = scores[i].Err() == nil
		}
	}
	for i, listing := range batch.Listings {
		batch.Listings[i].Members = membersOf(sets[rangeOf(listing)].Val())
	}
	// If two gateway instances do this at once, the shorter life may win. A session
	// then idles out a few seconds early, unless its next request renews it.
	for i, lease := range batch.Leases {
		left := max(remaining[i].Val(), 0)
		if plain.expire && left > 0 && left < lease.TTL {
			pipe.PExpire(ctx, s.options.Prefix+lease.Key, lease.TTL)
			left = lease.TTL
		}
		batch.Leases[i].TTL = left
	}
	return exec(ctx, pipe)
}
