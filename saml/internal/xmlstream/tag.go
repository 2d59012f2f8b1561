package xmlstream

import (
	"fmt"
	"strconv"
	"strings"
	"unicode/utf8"
)

// NamespaceXML is the namespace of xml:lang and its kin.
const NamespaceXML = "http://www.w3.org/XML/1998/namespace"

// Name is the name of an element or an attribute.
type Name struct {
	// Space is the namespace, or the prefix if that is not declared.
	Space string
	Local string

	prefix string
	// qualified is the name as the document spells it.
	qualified string
}

// Is reports whether the name is local in that namespace.
func (n Name) Is(space, local string) bool { return n.Local == local && n.Space == space }

// Attr is an attribute, with its value normalized and unescaped.
type Attr struct {
	Name  Name
	Value string
}

// Attrs are the attributes of one element.
type Attrs []Attr

// Get returns the value of an attribute that has no namespace, without white
// space around it, or "".
func (attrs Attrs) Get(local string) string { return attrs.GetIn("", local) }

// GetIn is Get for an attribute of a namespace.
func (attrs Attrs) GetIn(space, local string) string {
	for _, attr := range attrs {
		if attr.Name.Is(space, local) {
			return trimSpace(attr.Value)
		}
	}
	return ""
}

// declaration binds a prefix to a namespace. The default namespace has the prefix "".
type declaration struct{ prefix, space string }

// namespaceScope holds the declarations in force, as elements open and close.
type namespaceScope struct {
	spaces map[string]string
	// hidden holds, for each open element, what its declarations replaced.
	hidden [][]declaration
}

func (n *namespaceScope) enter() { n.hidden = append(n.hidden, nil) }

func (n *namespaceScope) declare(d declaration) {
	if n.spaces == nil {
		n.spaces = map[string]string{}
	}
	innermost := &n.hidden[len(n.hidden)-1]
	*innermost = append(*innermost, declaration{prefix: d.prefix, space: n.spaces[d.prefix]})
	n.spaces[d.prefix] = d.space
}

// leave keeps no string of the element that ends, since each would hold its whole tag in memory.
func (n *namespaceScope) leave() {
	innermost := len(n.hidden) - 1
	hidden := n.hidden[innermost]
	n.hidden[innermost] = nil
	n.hidden = n.hidden[:innermost]
	for i := len(hidden) - 1; i >= 0; i-- {
		if hidden[i].space == "" {
			delete(n.spaces, hidden[i].prefix)
		} else {
			n.spaces[strings.Clone(hidden[i].prefix)] = hidden[i].space // an assignment replaces the key too
		}
	}
}

// resolve returns the namespace of a prefix.
func (n *namespaceScope) resolve(prefix string) string {
	if prefix == "xml" {
		return NamespaceXML
	}
	if space := n.spaces[prefix]; space != "" {
		return space
	}
	return prefix
}

// parseStartTag takes what stands between < and >.
func (s *Scanner) parseStartTag(tag string) error {
	if len(s.open) == 0 && s.nodes > 0 {
		return ErrSecondRoot
	}
	tag, isEmpty := strings.CutSuffix(tag, "/")
	name, rest := cutName(tag)
	if name == "" {
		return s.syntaxError("expected an element name after <")
	}
	token := &s.token
	token.Kind = StartTag
	token.Name = splitName(name)
	room := maxOpenTagsSize - s.openTagsSize - len(tag) - nodeSize
	if room < 0 {
		return errNoRoom
	}
	if err := s.parseAttributes(rest, room/nodeSize); err != nil {
		return err
	}

	s.namespaces.enter()
	for _, d := range token.declarations {
		s.namespaces.declare(d)
	}
	token.Name.Space = s.namespaces.resolve(token.Name.prefix)
	for i := range token.Attrs {
		if name := &token.Attrs[i].Name; name.prefix != "" {
			name.Space = s.namespaces.resolve(name.prefix)
		}
	}

	tagSize := len(tag) + nodeSize*(1+len(token.Attrs)+len(token.declarations))
	s.open = append(s.open, openElement{name: token.Name, tagSize: tagSize})
	s.openTagsSize += tagSize
	s.nodes += 1 + len(token.Attrs)
	s.endIsDue = isEmpty
	return nil
}

// parseAttributes sorts the attributes of a start tag into s.token, if there are no more than most.
func (s *Scanner) parseAttributes(rest string, most int) error {
	token := &s.token
	for rest = trimLeadingSpace(rest); rest != ""; rest = trimLeadingSpace(rest) {
		if len(token.Attrs)+len(token.declarations) == most {
			return errNoRoom
		}
		attr, after, err := s.cutAttribute(rest)
		if err != nil {
			return err
		}
		rest = after
		switch {
		case attr.Name.qualified != "xmlns" && attr.Name.prefix != "xmlns":
			token.Attrs = append(token.Attrs, attr)
		case attr.Name.prefix == "":
			token.declarations = append(token.declarations, declaration{space: attr.Value})
		default:
			token.declarations = append(token.declarations, declaration{prefix: attr.Name.Local, space: attr.Value})
		}
	}
	return nil
}

// cutAttribute reads name="value" from the start of text.
func (s *Scanner) cutAttribute(text string) (attr Attr, rest string, err error) {
	name, rest := cutName(text)
	rest, hasEquals := strings.CutPrefix(trimLeadingSpace(rest), "=")
	rest = trimLeadingSpace(rest)
	if name == "" || !hasEquals || rest == "" || rest[0] != '"' && rest[0] != '\'' {
		return attr, "", s.syntaxError(`expected name="value" in the element %.100s`, s.token.Name.qualified)
	}
	value, rest, closed := strings.Cut(rest[1:], rest[:1])
	if !closed || strings.Contains(value, "<") {
		return attr, "", s.syntaxError("the value of the attribute %.100s has no closing quote, or an unescaped <", name)
	}
	// A line break or tab that is not escaped counts as a space (XML 1.0, section 3.3.3).
	value = strings.ReplaceAll(normalizeLineEnds(value), "\n", " ")
	value = strings.ReplaceAll(value, "\t", " ")
	value, err = s.unescape(value)
	return Attr{Name: splitName(name), Value: value}, rest, err
}

// parseEndTag takes what stands between </ and >.
func (s *Scanner) parseEndTag(tag string) error {
	name, rest := cutName(tag)
	if len(s.open) == 0 || name != s.open[len(s.open)-1].name.qualified || trimLeadingSpace(rest) != "" {
		return s.syntaxError("the end tag </%.100s> does not close the element that is open", name)
	}
	s.closeElement()
	return nil
}

// closeElement makes s.token the end tag of the innermost element.
func (s *Scanner) closeElement() {
	depth := len(s.open) - 1
	s.token.Kind = EndTag
	s.token.Depth = depth
	s.token.Name = s.open[depth].name
	s.openTagsSize -= s.open[depth].tagSize
	s.open[depth] = openElement{}
	s.open = s.open[:depth]
	s.namespaces.leave()
}

// cutName splits text after the name that it starts with. Any character beyond
// ASCII may be part of a name, since none of them is markup.
func cutName(text string) (name, rest string) {
	for i := range len(text) {
		c := text[i]
		mayStart := 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z' || c == '_' || c == ':' || c >= utf8.RuneSelf
		mayFollow := '0' <= c && c <= '9' || c == '-' || c == '.'
		if !mayStart && (i == 0 || !mayFollow) {
			return text[:i], text[i:]
		}
	}
	return text, ""
}

func splitName(qualified string) Name {
	prefix, local, _ := strings.Cut(qualified, ":")
	if prefix == "" || local == "" {
		return Name{Local: qualified, qualified: qualified}
	}
	return Name{Local: local, prefix: prefix, qualified: qualified}
}

// checkCharacters refuses what XML 1.0 allows nowhere in a document.
func (s *Scanner) checkCharacters(source string) error {
	for i := 0; i < len(source); i++ {
		if source[i]-' ' < utf8.RuneSelf-' ' || source[i] == '\n' { // printable ASCII, by far the most
			continue
		}
		r, size := utf8.DecodeRuneInString(source[i:])
		if r == utf8.RuneError && size == 1 {
			return fmt.Errorf("%w on line %d", ErrNotUTF8, s.line)
		}
		if !isCharacter(r) {
			return s.syntaxError("illegal character %U", r)
		}
		i += size - 1
	}
	return nil
}

func isCharacter(r rune) bool {
	return r == '\t' || r == '\n' || r == '\r' || r >= ' ' && utf8.ValidRune(r) && r != 0xFFFE && r != 0xFFFF
}

var predefinedEntities = map[string]rune{"lt": '<', "gt": '>', "amp": '&', "apos": '\'', "quot": '"'}

// unescape replaces references such as &amp; and &#10; by their characters.
func (s *Scanner) unescape(text string) (string, error) {
	if !strings.Contains(text, "&") {
		return text, nil
	}
	var plain strings.Builder
	plain.Grow(len(text))
	for {
		before, after, found := strings.Cut(text, "&")
		plain.WriteString(before)
		if !found {
			return plain.String(), nil
		}
		reference, rest, closed := strings.Cut(after, ";")
		r := referencedCharacter(reference)
		if !closed || !isCharacter(r) {
			return "", s.syntaxError("%.20q is no character reference; write & as &amp;", "&"+reference)
		}
		plain.WriteRune(r)
		text = rest
	}
}

// referencedCharacter takes what stands between & and ;. It returns 0 if that names no character.
func referencedCharacter(reference string) rune {
	digits, isNumber := strings.CutPrefix(reference, "#")
	if !isNumber {
		return predefinedEntities[reference]
	}
	base := 10
	if hex, isHex := strings.CutPrefix(digits, "x"); isHex {
		digits = hex
		base = 16
	}
	code, err := strconv.ParseUint(digits, base, 21)
	if err != nil {
		return 0
	}
	return rune(code)
}

func normalizeLineEnds(text string) string {
	if !strings.Contains(text, "\r") {
		return text
	}
	return strings.ReplaceAll(strings.ReplaceAll(text, "\r\n", "\n"), "\r", "\n")
}

func isSpace(c byte) bool { return c == ' ' || c == '\n' || c == '\t' || c == '\r' }

func trimLeadingSpace(text string) string {
	for text != "" && isSpace(text[0]) {
		text = text[1:]
	}
	return text
}

// trimSpace drops XML's white space only: a no-break space makes a different name.
func trimSpace(text string) string {
	for text != "" && isSpace(text[len(text)-1]) {
		text = text[:len(text)-1]
	}
	return trimLeadingSpace(text)
}
