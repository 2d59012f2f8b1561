package session

import (
	"cmp"
	"errors"
	"log/slog"
	"net"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/samlward/samlward/internal/setting"
	"github.com/samlward/samlward/session/internal/store"
)

// RedisConfig says how to reach Redis: by exactly one of URL, Sentinel and Cluster.
type RedisConfig struct {
	// URL is the address of a single Redis, such as redis://127.0.0.1:6379/0, or rediss:// for TLS.
	URL string `yaml:"url" config:"short"`
	// Sentinel finds the primary through Redis Sentinel.
	Sentinel SentinelConfig `yaml:"sentinel"`
	// Cluster lists some nodes of a Redis Cluster, each as host:port.
	Cluster []string `yaml:"cluster"`
	// Username is the gateway's user in Redis's ACL.
	Username string `yaml:"username"`
	// Password is that user's password, or Redis's requirepass.
	Password string `yaml:"password"`
	// DB is the number of the database. The default is 0.
	DB int `yaml:"db"`
	// TLS turns on TLS, as a rediss:// address also does, and names its certificates.
	TLS *RedisTLS `yaml:"tls"`
	// Prefix starts the name of every key and of the channel. The default is "samlward:".
	Prefix string `yaml:"prefix"`
	// MinReplicas is how many Redis replicas must confirm each login and logout, or it fails. The default is 0.
	MinReplicas int `yaml:"min_replicas"`
}

// SentinelConfig finds the primary through Redis Sentinel.
type SentinelConfig struct {
	// Master is the name under which the sentinels know the primary.
	Master string `yaml:"master"`
	// Addresses lists the sentinels, each as host:port.
	Addresses []string `yaml:"addresses"`
	// Username is the gateway's user at the sentinels, if they have users of their own.
	Username string `yaml:"username"`
	// Password is the gateway's password at the sentinels.
	Password string `yaml:"password"`
}

// Enabled reports whether Redis is configured.
func (c RedisConfig) Enabled() bool { return c.modes() > 0 }

// modes counts how many of URL, Sentinel and Cluster are given.
func (c RedisConfig) modes() (n int) {
	for _, given := range []bool{c.URL != "", c.Sentinel.Master != "" || len(c.Sentinel.Addresses) > 0, len(c.Cluster) > 0} {
		if given {
			n++
		}
	}
	return n
}

func (c RedisConfig) validate() error {
	var problems setting.Problems
	detailed := c.Username != "" || c.Password != "" || c.DB != 0 || c.TLS != nil || c.MinReplicas != 0 ||
		c.Prefix != "" && c.Prefix != DefaultConfig().Redis.Prefix
	switch {
	case c.modes() > 1, c.modes() == 0 && detailed:
		problems.Addf("", "needs exactly one of url, sentinel and cluster")
	case c.URL != "":
		_, err := c.parseURL()
		problems.Include("url", err)
	case (c.Sentinel.Master == "") != (len(c.Sentinel.Addresses) == 0):
		problems.Addf("sentinel", "needs both master and addresses")
	case len(c.Cluster) > 0 && c.DB != 0:
		problems.Addf("db", "must be 0 in a cluster")
	}
	checkAddresses := func(key string, addresses []string) {
		for i, address := range addresses {
			if _, _, err := net.SplitHostPort(address); err != nil || strings.Contains(address, "/") {
				problems.Addf(setting.Index(key, i), "must be host:port")
			}
		}
	}
	checkAddresses("cluster", c.Cluster)
	checkAddresses("sentinel.addresses", c.Sentinel.Addresses)
	if strings.ContainsAny(c.Prefix, `*?[]\`) {
		problems.Addf("prefix", "must not hold the pattern characters * ? [ ] \\")
	}
	if c.MinReplicas < 0 {
		problems.Addf("min_replicas", "must not be negative")
	}
	return problems.Err()
}

// parseURL returns the client's options for URL. It does not pass on the parser's error, which may quote the password.
func (c RedisConfig) parseURL() (*redis.Options, error) {
	// An unescaped # ? or / in a password ends the host early, and what is left may name another server.
	u, err := url.Parse(c.URL)
	if err == nil && !strings.ContainsAny(c.URL, "#?") && (u.Host == "" || !strings.Contains(u.Path, "@")) {
		if options, err := redis.ParseURL(c.URL); err == nil {
			return options, nil
		}
	}
	return nil, errors.New("must look like redis://USER:PASSWORD@HOST:6379/0, or rediss:// for TLS, with no query; " +
		"in the password, escape # ? / and % by percent-encoding (# is %23), or give it as password")
}

// Connect returns a client that connects when it is first used. The caller must close it.
func (c RedisConfig) Connect() (redis.UniversalClient, error) {
	if !c.Enabled() {
		return nil, setting.Problems{{Key: "session.redis", Text: "needs one of url, sentinel and cluster"}}
	}
	options := &redis.UniversalOptions{
		Addrs:         slices.Clone(c.Cluster), // each client appends to its Addrs
		IsClusterMode: len(c.Cluster) > 0,
		Username:      c.Username,
		Password:      c.Password,
		DB:            c.DB,

		MasterName:       c.Sentinel.Master,
		SentinelUsername: c.Sentinel.Username,
		SentinelPassword: c.Sentinel.Password,

		DialTimeout:           store.Timeout,
		ReadTimeout:           store.Timeout,
		DialerRetries:         1,
		MaxRetries:            1,
		ContextTimeoutEnabled: true,
		DisableIdentity:       true,
		Protocol:              2,
	}
	if c.Sentinel.Master != "" {
		options.Addrs = slices.Clone(c.Sentinel.Addresses)
	}
	if c.TLS != nil {
		var err error
		if options.TLSConfig, err = c.TLS.clientConfig(); err != nil {
			return nil, setting.Problems{{Key: "session.redis.tls", Text: err.Error(), Cause: err}}
		}
	}
	if c.URL == "" {
		return redis.NewUniversalClient(options), nil
	}
	given, err := c.parseURL()
	if err != nil {
		return nil, err
	}
	single := options.Simple()
	single.Network = given.Network
	single.Addr = given.Addr
	single.Username = cmp.Or(c.Username, given.Username)
	single.Password = cmp.Or(c.Password, given.Password)
	single.DB = cmp.Or(c.DB, given.DB)
	single.TLSConfig = cmp.Or(options.TLSConfig, given.TLSConfig)
	return redis.NewClient(single), nil
}

// open returns the store that the configuration describes.
func (c RedisConfig) open(log *slog.Logger, now func() time.Time) (*store.Redis, error) {
	client, err := c.Connect()
	if err != nil {
		return nil, err
	}
	return store.NewRedis(client, store.RedisOptions{
		Prefix: c.Prefix, MinReplicas: c.MinReplicas, Sentinel: c.Sentinel.Master != "", Log: log, Now: now,
	}), nil
}
