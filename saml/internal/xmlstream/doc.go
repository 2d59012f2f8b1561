// Package xmlstream reads a large XML document piece by piece, and verifies its
// enveloped signature without holding it in memory. It is for metadata only:
// protocol messages are verified in package xmlsig.
//
// [ReadSigned] goes through the document three times:
//
//  1. It finds the Signature among the root's children, verifies SignedInfo
//     with a trusted key, and takes the expected digest from the bytes that
//     the key signed.
//
//  2. It digests the canonical form of the document. So a forged document is
//     refused before it can make the caller build anything.
//
//  3. It digests the canonical form again, since a file may have changed, and
//     lets the caller read those same bytes.
//
// The last pass is this pipeline:
//
//	document -> Scanner -> canonicalizer -+-> digest
//	                                      +-> Scanner -> caller
//
// The caller's result is returned only if that last digest matches. The caller
// never sees the document itself. So a fault in the first Scanner or in the
// canonicalizer can refuse a good document, but cannot admit a bad one.
//
// To audit it, read verify.go (the three passes) and signature.go (what a key
// vouches for). Then read split.go, scanner.go, tag.go and element.go, which give
// the signed bytes their meaning. canonical.go decides only whether a good
// document verifies; its tests hold it to libxml2.
//
// Memory does not grow with the document. An element that is too large is passed
// over with a [TooLargeError], and the caller may go on. The canonicalizer cannot,
// since the digest needs every tag.
package xmlstream
