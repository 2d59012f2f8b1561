package session

import (
	"context"
	"slices"
	"time"

	"github.com/samlward/samlward/session/internal/store"
)

// A session's peers are the other sessions of its browser. An IdP's logout may name
// only a peer, and must end this session too. So a session is valid only while the
// store could still find each of its peers.

// peerCacheSize is for how many peers the links are kept, which spares each check their decryption.
const peerCacheSize = 10_000

// peers returns the other sessions of the same browser, if the checked session is valid.
func (c *check) peers() []store.Member {
	if c.verdict != valid || len(c.browser) < 2 {
		return nil
	}
	own := memberName(c.session.key)
	return slices.DeleteFunc(withoutMarks(c.browser), func(m store.Member) bool { return m.Name == own })
}

// checkPeers passes each valid session's activity on to its peers,
// and changes its verdict to ended if the store has lost one of them.
func (m *Manager) checkPeers(ctx context.Context, checks []*check, now time.Time) error {
	leases := m.peerLeases(checks, now)
	if len(leases) == 0 {
		return nil
	}
	missing, err := m.missingPeers(ctx, leases)
	if err != nil || len(missing) == 0 {
		return err
	}
	// The cached links of a peer that has been renamed are out of date.
	for _, lease := range missing {
		m.peerLinks.Remove(lease.Key)
	}
	if missing, err = m.missingPeers(ctx, missing); err != nil {
		return err
	}
	isPresent := func(peer store.Member) bool {
		isMissing := slices.ContainsFunc(missing, func(l store.Lease) bool { return memberName(l.Key) == peer.Name })
		return !isMissing || isAboutToEnd(peer, now)
	}
	for _, c := range checks {
		lost := slices.DeleteFunc(c.peers(), isPresent)
		if len(lost) == 0 {
			continue
		}
		// A peer that has left the set since it was read was ended on its own, to make room.
		members, err := m.store.Members(ctx, c.session.links.Load().browser)
		if err != nil {
			return err
		}
		stillListed := slices.ContainsFunc(lost, func(peer store.Member) bool { return hasMember(members, peer.Name) })
		if stillListed || !hasMember(members, memberName(c.session.key)) {
			c.verdict = ended
		}
	}
	return nil
}

// peerLeases returns one lease for each peer of the sessions, as long as their activity demands.
func (m *Manager) peerLeases(checks []*check, now time.Time) []store.Lease {
	ttls := map[string]time.Duration{}
	for _, c := range checks {
		for _, peer := range c.peers() {
			lease := m.peerLease(peer, time.Unix(0, c.used), now)
			if !c.hasNewActivity() {
				lease.TTL = 0
			}
			ttls[lease.Key] = max(ttls[lease.Key], lease.TTL)
		}
	}
	var leases []store.Lease
	for key, ttl := range ttls {
		leases = append(leases, store.Lease{Key: key, TTL: ttl})
	}
	return leases
}

// missingPeers renews the leases, and returns those of the peers whose record is gone or that an index lacks.
func (m *Manager) missingPeers(ctx context.Context, leases []store.Lease) (missing []store.Lease, _ error) {
	linksOf, err := m.linksOfPeers(ctx, leases)
	if err != nil {
		return nil, err
	}
	batch := store.Batch{Leases: leases}
	for i, lease := range leases {
		batch.Memberships = append(batch.Memberships, linksOf[i].memberships(lease.Key)...)
	}
	if err := m.store.Check(ctx, batch); err != nil {
		return nil, err
	}
	answers := batch.Memberships
	for i, lease := range leases {
		var listed bool
		listed, answers = linksOf[i].isInEveryIndex(answers)
		if lease.TTL == 0 || !listed {
			missing = append(missing, lease)
		}
	}
	return missing, nil
}

// linksOfPeers returns the links of each lease's session. One whose record cannot be read has no indexes.
func (m *Manager) linksOfPeers(ctx context.Context, leases []store.Lease) ([]*links, error) {
	linksOf := make([]*links, len(leases))
	var places []int
	var keys []string
	for i, lease := range leases {
		var cached bool
		if linksOf[i], cached = m.peerLinks.Get(lease.Key); !cached {
			linksOf[i] = &links{secrets: 1}
			places = append(places, i)
			keys = append(keys, lease.Key)
		}
	}
	values, err := m.store.GetAll(ctx, keys) // no round trip if there are none
	if err != nil {
		return nil, err
	}
	for i, sealed := range values {
		var r record
		// A record in a newer format is that peer's trouble alone.
		if packed, _ := m.open(keys[i], sealed, &r); packed != nil {
			linksOf[places[i]] = m.linksOf(&r)
			m.peerLinks.Add(keys[i], linksOf[places[i]])
		}
	}
	return linksOf, nil
}
