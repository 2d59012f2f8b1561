package xmlstream

import (
	"bytes"
	"cmp"
	"errors"
	"net/url"
	"slices"
	"strings"
)

const (
	// maxCanonicalSize stops a document that repeats a long namespace on many small
	// elements. Escaping alone makes no document of 128 MiB that long.
	maxCanonicalSize = 1 << 30
	// comparedPerByte is how many bytes of two namespaces can be compared in the time that one takes to digest.
	comparedPerByte = 32
	// maxPending is the most that is escaped ahead of the reader, since escaping makes a value up to six times as long.
	maxPending = 64 << 10
	// maxInherited bounds the xml: attributes of the root and the Signature.
	maxInherited = 64
)

// standard is one of the three specifications of canonical XML.
type standard int

const (
	inclusive10 standard = iota
	inclusive11
	exclusive10
)

// method is a way to canonicalize. The zero value is the one that XML Signature
// prescribes where none is named.
type method struct {
	standard     standard
	withComments bool
	// inclusivePrefixes are those of the exclusive form's PrefixList.
	inclusivePrefixes map[string]bool
}

// subset says which part of a document is canonicalized.
type subset int

const (
	// wholeDocument is all but the root's Signature.
	wholeDocument subset = iota
	// rootElement is wholeDocument without the instructions and comments around the root.
	rootElement
	// signedInfoElement is the SignedInfo of a document that holds only its root and the Signature.
	signedInfoElement
)

// canonicalizer is an io.Reader of the canonical form of what a Scanner reads.
type canonicalizer struct {
	scanner *Scanner
	method  method
	subset  subset

	pending bytes.Buffer
	// backlog is the output that comes after pending.
	backlog []unescaped
	// size counts the output, and the work of compareSpaces.
	size int
	err  error
	// rendered holds the namespace declarations that are in force in the output.
	rendered   namespaceScope
	signatures int
	// outerAttrs are the xml: attributes of the elements around SignedInfo, the outermost first.
	outerAttrs Attrs
}

func (c *canonicalizer) Read(buffer []byte) (int, error) {
	for c.pending.Len() < min(len(buffer), maxPending) && c.err == nil {
		if len(c.backlog) > 0 {
			c.escapeBacklog()
		} else {
			c.err = c.advance()
		}
	}
	if c.pending.Len() == 0 {
		return 0, c.err
	}
	c.size += min(c.pending.Len(), len(buffer))
	if c.size > maxCanonicalSize {
		return 0, &LimitError{Limit: maxCanonicalSize >> 20, What: "MiB in its canonical form"}
	}
	return c.pending.Read(buffer)
}

// advance reads one token, and writes it if it belongs to the subset.
func (c *canonicalizer) advance() error {
	token, err := c.scanner.Next()
	if tooLarge, ok := errors.AsType[*TooLargeError](err); ok {
		// The digest needs every tag, so the reader must not be told that it can go on.
		return &tooLarge.LimitError
	}
	switch {
	case err != nil:
		return err
	case c.subset == signedInfoElement:
		return c.advanceInSignature(token)
	case isRootSignature(token):
		c.signatures++
		if c.signatures > 1 {
			return invalid("one signature on the root", "a second one")
		}
		return c.scanner.Skip()
	case token.Depth > 0 || token.Kind == StartTag || token.Kind == EndTag:
		c.write(token)
	case c.subset == wholeDocument && (token.Kind == Instruction || c.method.withComments):
		c.writeOutsideRoot(token)
	}
	return nil
}

func (c *canonicalizer) advanceInSignature(token *Token) error {
	const signedInfoDepth = 2
	switch {
	case len(c.rendered.hidden) > 0: // within SignedInfo
		c.write(token)
	case token.Kind != StartTag:
	case token.Depth < signedInfoDepth:
		isOther := func(attr Attr) bool { return attr.Name.Space != NamespaceXML }
		c.outerAttrs = slices.DeleteFunc(append(c.outerAttrs, token.Attrs...), isOther)
		if len(c.outerAttrs) > maxInherited {
			return &LimitError{Limit: maxInherited, What: "xml: attributes around its signature"}
		}
	case token.Name.Is(namespaceSignature, "SignedInfo"):
		c.write(c.withInheritance(*token))
	default:
		return c.scanner.Skip()
	}
	return nil
}

// withInheritance gives the top element of a subset what it inherits from the
// elements that are left out: namespaces and, in the inclusive forms, xml: attributes.
func (c *canonicalizer) withInheritance(top Token) *Token {
	top.declarations = nil
	for prefix, space := range c.scanner.namespaces.spaces {
		top.declarations = append(top.declarations, declaration{prefix: prefix, space: space})
	}
	if c.method.standard == exclusive10 {
		return &top
	}
	isVersion11 := c.method.standard == inclusive11
	for _, outer := range slices.Backward(c.outerAttrs) {
		local := outer.Name.Local
		if isVersion11 && local != "lang" && local != "space" && local != "base" {
			continue
		}
		own := slices.IndexFunc(top.Attrs, func(attr Attr) bool { return attr.Name.Is(NamespaceXML, local) })
		if own < 0 {
			top.Attrs = append(top.Attrs, outer)
		} else if isVersion11 && local == "base" {
			top.Attrs[own].Value = joinBases(outer.Value, top.Attrs[own].Value)
		}
	}
	return &top
}

// joinBases resolves one xml:base against that of an element further out.
func joinBases(outer, inner string) string {
	base, err := url.Parse(outer)
	if err != nil {
		return inner
	}
	joined, err := base.Parse(inner)
	if err != nil {
		return inner
	}
	return joined.String()
}

func (c *canonicalizer) writeOutsideRoot(token *Token) {
	isAfterRoot := c.scanner.nodes > 0
	if isAfterRoot {
		c.put("\n")
	}
	c.write(token)
	if !isAfterRoot {
		c.put("\n")
	}
}

func (c *canonicalizer) write(token *Token) {
	switch token.Kind {
	case StartTag:
		c.writeStartTag(token)
	case EndTag:
		c.put("</", token.Name.qualified, ">")
		c.rendered.leave()
	case Text:
		c.putEscaped(token.Text, &textEscapes)
	case Instruction:
		c.put("<?", token.Text, "?>")
	case Comment:
		if c.method.withComments {
			c.put("<!--", token.Text, "-->")
		}
	}
}

func (c *canonicalizer) writeStartTag(token *Token) {
	c.put("<", token.Name.qualified)
	for _, d := range c.declarationsToRender(token) {
		c.put(" xmlns")
		if d.prefix != "" {
			c.put(":", d.prefix)
		}
		c.putValue(d.space)
	}
	slices.SortFunc(token.Attrs, func(a, b Attr) int {
		return cmp.Or(c.compareSpaces(a.Name.Space, b.Name.Space), strings.Compare(a.Name.Local, b.Name.Local))
	})
	for _, attr := range token.Attrs {
		c.put(" ", attr.Name.qualified)
		c.putValue(attr.Value)
	}
	c.put(">")
}

// declarationsToRender returns the namespace declarations of a start tag in the
// output. The inclusive forms write one where the document has it; the exclusive
// form writes one where a name uses it. Neither repeats one that is in force.
func (c *canonicalizer) declarationsToRender(token *Token) []declaration {
	c.rendered.enter()
	var toRender []declaration
	consider := func(prefix string) {
		d := declaration{prefix: prefix, space: c.scanner.namespaces.spaces[prefix]}
		if prefix != "xml" && c.compareSpaces(d.space, c.rendered.spaces[prefix]) != 0 {
			c.rendered.declare(d)
			toRender = append(toRender, d)
		}
	}
	for _, d := range token.declarations {
		if c.method.standard != exclusive10 || c.method.inclusivePrefixes[d.prefix] {
			consider(d.prefix)
		}
	}
	if c.method.standard == exclusive10 {
		consider(token.Name.prefix)
		for _, attr := range token.Attrs {
			if attr.Name.prefix != "" {
				consider(attr.Name.prefix)
			}
		}
	}
	slices.SortFunc(toRender, func(a, b declaration) int { return strings.Compare(a.prefix, b.prefix) })
	return toRender
}

// compareSpaces orders two namespaces. A short prefix can stand for a long one
// again and again, so the work counts toward maxCanonicalSize. Beyond that, Read fails.
func (c *canonicalizer) compareSpaces(a, b string) int {
	if c.size > maxCanonicalSize {
		return 0
	}
	c.size += min(len(a), len(b)) / comparedPerByte
	return strings.Compare(a, b)
}

// escapes holds the replacement of each byte that needs one.
type escapes [256]string

var (
	textEscapes  = escapes{'&': "&amp;", '<': "&lt;", '>': "&gt;", '\r': "&#xD;"}
	valueEscapes = escapes{'&': "&amp;", '<': "&lt;", '"': "&quot;", '\t': "&#x9;", '\n': "&#xA;", '\r': "&#xD;"}
)

func (c *canonicalizer) putValue(value string) {
	c.put(`="`)
	c.putEscaped(value, &valueEscapes)
	c.put(`"`)
}

func (c *canonicalizer) put(parts ...string) {
	for _, part := range parts {
		c.putEscaped(part, nil)
	}
}

// unescaped is output that is still to be escaped. Markup has nil for escapes.
type unescaped struct {
	text    string
	escapes *escapes
}

func (c *canonicalizer) putEscaped(text string, escapes *escapes) {
	if len(c.backlog) > 0 || c.pending.Len()+len(text) > maxPending {
		c.backlog = append(c.backlog, unescaped{text: text, escapes: escapes})
		return
	}
	c.escape(text, escapes)
}

// escapeBacklog moves the start of the backlog to pending.
func (c *canonicalizer) escapeBacklog() {
	first := &c.backlog[0]
	length := min(len(first.text), maxPending)
	c.escape(first.text[:length], first.escapes)
	first.text = first.text[length:]
	if first.text == "" {
		*first = unescaped{} // lets go of its tag
		c.backlog = c.backlog[1:]
	}
}

func (c *canonicalizer) escape(text string, escapes *escapes) {
	written := 0
	for i := 0; escapes != nil && i < len(text); i++ {
		if escape := escapes[text[i]]; escape != "" {
			c.pending.WriteString(text[written:i])
			c.pending.WriteString(escape)
			written = i + 1
		}
	}
	c.pending.WriteString(text[written:])
}
