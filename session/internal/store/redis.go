package store

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"
)

// Timeout is how long Redis has to answer. It is short because a visitor is
// waiting, and a quick 503 is better than a slow one.
const Timeout = time.Second

// Replication is asynchronous, so a write waits for Redis replicas.
const (
	// requiredWait applies where min_replicas demands their confirmation.
	requiredWait = 700 * time.Millisecond
	// optionalWait applies under Sentinel, where the write counts without one.
	optionalWait = 100 * time.Millisecond
)

// errUnconfirmed means that the primary did take the write.
var errUnconfirmed = errors.New("too few replicas confirmed the write")

// RedisOptions are the settings of a Redis store. Log and Now are required.
type RedisOptions struct {
	// Prefix starts every key, and the name of the channel.
	Prefix string
	// MinReplicas is how many Redis replicas must confirm a write.
	MinReplicas int
	// Sentinel is set if the client finds its primary through Sentinel.
	Sentinel bool
	Log      *slog.Logger
	Now      func() time.Time
}

// Redis is the store that several gateway instances share. It works with Redis
// 6.2 and later, and with Valkey. Each command touches one key, so a cluster
// needs no hash tags, and there are no scripts, which some services forbid.
type Redis struct {
	client  redis.UniversalClient
	options RedisOptions

	// gets and checks put the reads of requests that come at the same time into one round trip.
	gets   coalescer[string, []byte]
	checks coalescer[Batch, Batch]

	// lacksExpireOptions is set once the server has refused PEXPIRE with NX or GT, as Redis 6.2 does.
	lacksExpireOptions atomic.Bool
	// deniesZScore is set once the server has refused ZSCORE, which an ACL written for an earlier version does.
	deniesZScore atomic.Bool
}

// NewRedis returns a store that uses client, and closes it in Close.
func NewRedis(client redis.UniversalClient, options RedisOptions) *Redis {
	s := &Redis{client: client, options: options}
	s.gets.ask = s.GetAll
	s.checks.ask = s.checkTogether
	return s
}

// atLeast1ms raises a ttl to one millisecond, since go-redis takes zero or less as "for ever".
func atLeast1ms(ttl time.Duration) time.Duration { return max(ttl, time.Millisecond) }

// replicaWait is how long a write waits for Redis replicas; zero if it does not.
func (s *Redis) replicaWait() time.Duration {
	switch {
	case s.options.MinReplicas > 0:
		return requiredWait
	case s.options.Sentinel:
		return optionalWait
	}
	return 0
}

// write sends commands, and waits for Redis replicas on the same connection. commands is
// given the key with its prefix. In a cluster they must touch no other key.
func (s *Redis) write(ctx context.Context, key string, commands func(p redis.Pipeliner, key string)) error {
	key = s.options.Prefix + key
	node := s.client
	wait := s.replicaWait()
	cluster, clustered := s.client.(*redis.ClusterClient)
	if clustered && wait > 0 {
		var err error
		if node, err = cluster.MasterForKey(ctx, key); err != nil {
			return err
		}
	}
	pipe := node.Pipeline()
	commands(pipe, key)
	var confirmed *redis.Cmd
	if wait > 0 {
		confirmed = pipe.Do(ctx, "wait", max(s.options.MinReplicas, 1), wait.Milliseconds())
	}
	if err := exec(ctx, pipe); err != nil {
		if clustered {
			cluster.ReloadState(ctx)
		}
		return err
	}
	if s.options.MinReplicas > 0 {
		if n, _ := confirmed.Int(); n < s.options.MinReplicas {
			return fmt.Errorf("%w: %d did, and min_replicas is %d", errUnconfirmed, n, s.options.MinReplicas)
		}
	}
	return nil
}

// commandError is the failure of one command of a pipeline.
type commandError struct {
	command string
	cause   error
}

func (e *commandError) Error() string { return e.command + ": " + e.cause.Error() }
func (e *commandError) Unwrap() error { return e.cause }

// isRefusalOf reports whether err is the server's answer to that command, and starts with prefix.
func isRefusalOf(err error, command, prefix string) bool {
	failed, ok := errors.AsType[*commandError](err)
	return ok && failed.command == command && redis.HasErrorPrefix(failed.cause, prefix)
}

// exec runs a pipeline and returns its first real error. Exec's own may be a mere missing value.
func exec(ctx context.Context, pipe redis.Pipeliner) error {
	commands, err := pipe.Exec(ctx)
	for _, command := range commands {
		if err := ignoreNil(command.Err()); err != nil {
			return &commandError{command: command.Name(), cause: err}
		}
	}
	return ignoreNil(err)
}

// ignoreNil drops the error by which go-redis reports a missing value.
func ignoreNil(err error) error {
	if errors.Is(err, redis.Nil) {
		return nil
	}
	return err
}

func bytesOf(command *redis.StringCmd) ([]byte, error) {
	if command.Err() != nil {
		return nil, ignoreNil(command.Err())
	}
	return command.Bytes()
}

// Put implements Store.
func (s *Redis) Put(ctx context.Context, key string, value []byte, ttl time.Duration) error {
	return s.write(ctx, key, func(p redis.Pipeliner, key string) { p.Set(ctx, key, value, atLeast1ms(ttl)) })
}

// Replace implements Store.
func (s *Redis) Replace(ctx context.Context, key string, value []byte) error {
	defer s.Publish(ctx, Event{Kind: Replaced, Key: key})
	return s.write(ctx, key, func(p redis.Pipeliner, key string) {
		p.SetArgs(ctx, key, value, redis.SetArgs{Mode: "XX", KeepTTL: true})
	})
}

// Get implements Store.
func (s *Redis) Get(ctx context.Context, key string) ([]byte, error) {
	return s.gets.do(ctx, key)
}

// GetAll implements Store.
func (s *Redis) GetAll(ctx context.Context, keys []string) ([][]byte, error) {
	pipe := s.client.Pipeline()
	answers := make([]*redis.StringCmd, len(keys))
	for i, key := range keys {
		answers[i] = pipe.Get(ctx, s.options.Prefix+key)
	}
	if err := exec(ctx, pipe); err != nil {
		return nil, err
	}
	values := make([][]byte, len(keys))
	for i, answer := range answers {
		values[i], _ = bytesOf(answer) // exec has looked for errors
	}
	return values, nil
}

// Take implements Store.
func (s *Redis) Take(ctx context.Context, key string) ([]byte, error) {
	var taken *redis.StringCmd
	if err := s.write(ctx, key, func(p redis.Pipeliner, key string) { taken = p.GetDel(ctx, key) }); err != nil {
		return nil, err
	}
	return bytesOf(taken)
}

// Claim implements Store. It writes a random mark, so that a command that
// go-redis sends twice does not look like a replay.
func (s *Redis) Claim(ctx context.Context, key string, ttl time.Duration) (bool, error) {
	mark := rand.Text()
	var set *redis.StatusCmd
	if err := s.write(ctx, key, func(p redis.Pipeliner, key string) {
		set = p.SetArgs(ctx, key, mark, redis.SetArgs{Mode: "NX", TTL: atLeast1ms(ttl)})
	}); err != nil {
		return false, err
	}
	if set.Err() == nil {
		return true, nil
	}
	// This cannot be in the same pipeline: in a cluster's failover, its commands may run out of order.
	holder, err := s.Get(ctx, key)
	return string(holder) == mark, err
}

// Remove implements Store.
func (s *Redis) Remove(ctx context.Context, key string) error {
	err := s.write(ctx, key, func(p redis.Pipeliner, key string) { p.Del(ctx, key) })
	if err == nil || errors.Is(err, errUnconfirmed) {
		s.Publish(ctx, Event{Kind: Removed, Key: key})
	}
	return err
}

// Close implements Store.
func (s *Redis) Close() error { return s.client.Close() }
