// Package metadata knows which IdPs are trusted, and with which keys, addresses
// and domains. It fetches their metadata, verifies it and keeps it fresh.
//
// A [Directory] has one entry for each item of the setting idps. An entry reads
// from a source (a file, a URL, or the entry's own settings), or asks a query
// service, which makes a source for each IdP that it is asked about. A source
// holds a snapshot: the usable IdPs of the last good document. Snapshots and
// IdPs never change; a refresh replaces them.
//
//	Directory -> entry -> source ------------------> snapshot -> IdP
//	                   -> queryService -> sources -> snapshot -> IdP
//
// To audit whose keys are trusted, read:
//
//   - snapshot.go: which documents are accepted, and which of their entities.
//     Signatures are verified in package xmlstream.
//   - entity.go and keys.go: what is taken from an entity.
//   - source.go: when a new document replaces the old one, and when it may not.
//
// To audit that one of several IdPs cannot speak for another or lock it out, read:
//
//   - authority.go: which entry answers for an entity ID, a domain and a user
//     name. No other file decides that; claims.go only stores what it goes by.
//   - sessions.go: when the sessions of an IdP stop counting.
//   - user.go in package saml, which applies both to an assertion.
//
// waiting.go and mdq.go bound the work that anonymous requests can cause.
package metadata
