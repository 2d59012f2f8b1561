package store

import (
	"context"
	"strconv"
	"time"

	"github.com/redis/go-redis/v9"
)

// A set is a sorted set in Redis. A member's score is its Until, in Unix milliseconds.

// clockMargin is how long a member is kept past its time, for gateway instances whose clocks are behind.
const clockMargin = time.Hour

func membersOf(scored []redis.Z) []Member {
	members := make([]Member, len(scored))
	for i, z := range scored {
		name, _ := z.Member.(string)
		members[i] = Member{Name: name, Until: time.UnixMilli(int64(z.Score))}
	}
	return members
}

// Enlist implements Store.
func (s *Redis) Enlist(ctx context.Context, set string, member Member) error {
	if !s.lacksExpireOptions.Load() {
		err := s.write(ctx, set, func(p redis.Pipeliner, key string) { s.addAndExtend(ctx, p, key, member) })
		if !isRefusalOf(err, "pexpire", wrongArguments) {
			return err
		}
		s.lacksExpireOptions.Store(true)
	}
	return s.writeAndFitExpiry(ctx, set, func(p redis.Pipeliner, key string) { s.add(ctx, p, key, member) })
}

// add queues the commands that put a member in a set. They also drop
// old members, so that a set in constant use does not grow.
func (s *Redis) add(ctx context.Context, p redis.Pipeliner, key string, member Member) {
	p.ZRemRangeByScore(ctx, key, "-inf", strconv.FormatInt(s.options.Now().Add(-clockMargin).UnixMilli(), 10))
	p.ZAdd(ctx, key, redis.Z{Score: float64(member.Until.UnixMilli()), Member: member.Name})
}

// addAndExtend is add that also makes the set last as long as the member. Redis 6.2 refuses that part.
func (s *Redis) addAndExtend(ctx context.Context, p redis.Pipeliner, key string, member Member) {
	s.add(ctx, p, key, member)
	ttl := atLeast1ms(member.Until.Sub(s.options.Now())).Milliseconds()
	p.Do(ctx, "pexpire", key, ttl, "nx")
	p.Do(ctx, "pexpire", key, ttl, "gt")
}

// writeAndFitExpiry runs commands, and then makes the set expire with its last member.
// It looks again after each PEXPIRE, in case a later member was added meanwhile.
func (s *Redis) writeAndFitExpiry(ctx context.Context, set string, commands func(p redis.Pipeliner, key string)) error {
	var expires time.Time
	for {
		var last *redis.ZSliceCmd
		if err := s.write(ctx, set, func(p redis.Pipeliner, key string) {
			commands(p, key)
			last = p.ZRangeWithScores(ctx, key, -1, -1)
		}); err != nil {
			return err
		}
		members := membersOf(last.Val())
		if len(members) == 0 || !members[0].Until.After(expires) {
			return nil
		}
		expires = members[0].Until
		commands = func(p redis.Pipeliner, key string) {
			p.PExpire(ctx, key, atLeast1ms(expires.Sub(s.options.Now())))
		}
	}
}

// Delist implements Store. It dates the members back and drops them as Enlist
// does old ones, because an ACL written for an earlier version denies ZREM.
func (s *Redis) Delist(ctx context.Context, set string, names ...string) error {
	if len(names) == 0 {
		return nil
	}
	expired := make([]redis.Z, len(names))
	for i, name := range names {
		expired[i].Member = name
	}
	return s.write(ctx, set, func(p redis.Pipeliner, key string) {
		p.ZAddXX(ctx, key, expired...)
		p.ZRemRangeByScore(ctx, key, "-inf", "0")
	})
}

// Members implements Store.
func (s *Redis) Members(ctx context.Context, set string) ([]Member, error) {
	scored, err := s.client.ZRangeWithScores(ctx, s.options.Prefix+set, 0, -1).Result()
	return membersOf(scored), err
}
