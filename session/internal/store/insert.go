package store

import (
	"context"
	"errors"
	"time"

	"github.com/redis/go-redis/v9"
)

// Insertion is a new value, and the sets that are to list it. Its writes take effect
// in order: the sets of Before, the value, and the sets of After. If one of them
// is refused, as by a Redis that is full, those that follow may still be made. The
// member is then taken out of the sets of After again, as far as the store allows.
type Insertion struct {
	Key   string
	Value []byte
	TTL   time.Duration
	// Member stands for the value in each set.
	Member        Member
	Before, After []string
}

// Insert implements Store.
func (s *Memory) Insert(ctx context.Context, in Insertion) error { return insertInSteps(ctx, s, in) }

// Insert implements Store.
func (s *Redis) Insert(ctx context.Context, in Insertion) error {
	// A cluster's nodes would each run their part of a pipeline at their own pace.
	if _, clustered := s.client.(*redis.ClusterClient); clustered || s.lacksExpireOptions.Load() {
		return insertInSteps(ctx, s, in)
	}
	err := s.write(ctx, in.Key, func(p redis.Pipeliner, key string) {
		for _, set := range in.Before {
			s.addAndExtend(ctx, p, s.options.Prefix+set, in.Member)
		}
		p.Set(ctx, key, in.Value, atLeast1ms(in.TTL))
		for _, set := range in.After {
			s.addAndExtend(ctx, p, s.options.Prefix+set, in.Member)
		}
	})
	if isRefusalOf(err, "pexpire", wrongArguments) {
		s.lacksExpireOptions.Store(true)
		return insertInSteps(ctx, s, in)
	}
	if _, wasRefused := errors.AsType[redis.Error](err); wasRefused {
		// Redis goes on with a pipeline after it has refused a command. Even a full one lets members go.
		for _, set := range in.After {
			_ = s.Delist(ctx, set, in.Member.Name) // the caller is told of the first failure
		}
	}
	return err
}

// insertInSteps makes one write after another.
func insertInSteps(ctx context.Context, s Store, in Insertion) error {
	if err := enlistInEach(ctx, s, in.Before, in.Member); err != nil {
		return err
	}
	if err := s.Put(ctx, in.Key, in.Value, in.TTL); err != nil {
		return err
	}
	return enlistInEach(ctx, s, in.After, in.Member)
}

func enlistInEach(ctx context.Context, s Store, sets []string, member Member) error {
	for _, set := range sets {
		if err := s.Enlist(ctx, set, member); err != nil {
			return err
		}
	}
	return nil
}
