package xmlstream

import "errors"

// These limits bound the memory of one Element.
const (
	maxElementNodes = 100_000 // elements and attributes
	maxElementSize  = 16 << 20
	maxElementDepth = 1024
)

// Element is a small part of a document, such as one entity, as a tree.
type Element struct {
	Name     Name
	Attrs    Attrs
	Children []*Element
	// Text is all text directly inside the element, without white space around it.
	Text string
}

// Root reads up to the start tag of the root. It returns io.EOF if there is none.
func (s *Scanner) Root() (*Token, error) {
	for {
		token, err := s.Next()
		if err != nil || token.Kind == StartTag {
			return token, err
		}
	}
}

// Skip reads to the end of the element whose start tag was the last token.
func (s *Scanner) Skip() error { return s.skipTo(s.token.Depth) }

// skipTo reads on until only depth elements are open.
func (s *Scanner) skipTo(depth int) error {
	for len(s.open) > depth {
		if _, err := s.Next(); err != nil && !isTooLarge(err) {
			return err
		}
	}
	return nil
}

func isTooLarge(err error) bool {
	_, ok := errors.AsType[*TooLargeError](err)
	return ok
}

// Element reads the element whose start tag was the last token. If that is too
// large, it passes over all of it and returns a TooLargeError.
func (s *Scanner) Element() (*Element, error) {
	builder := treeBuilder{scanner: s, depth: s.token.Depth, nodesBefore: s.nodes}
	element, err := builder.read()
	if isTooLarge(err) {
		if err := s.skipTo(builder.depth); err != nil {
			return nil, err
		}
	}
	return element, err
}

type treeBuilder struct {
	scanner     *Scanner
	depth       int
	nodesBefore int
	size        int
	// texts is a stack: the text so far of each open element, the innermost last.
	texts []byte
}

func (b *treeBuilder) read() (*Element, error) {
	element := &Element{Name: b.scanner.token.Name, Attrs: b.scanner.token.Attrs}
	textStart := len(b.texts)
	for {
		if err := b.checkLimits(); err != nil {
			return nil, err
		}
		token, err := b.scanner.Next()
		if err != nil {
			return nil, err
		}
		if token.Kind != Comment {
			b.size += len(token.source)
		}
		switch token.Kind {
		case StartTag:
			child, err := b.read()
			if err != nil {
				return nil, err
			}
			element.Children = append(element.Children, child)
		case Text:
			b.texts = append(b.texts, token.Text...)
		case EndTag:
			element.Text = trimSpace(string(b.texts[textStart:]))
			b.texts = b.texts[:textStart]
			return element, nil
		}
	}
}

func (b *treeBuilder) checkLimits() error {
	switch {
	case b.scanner.nodes-b.nodesBefore > maxElementNodes:
		return &TooLargeError{LimitError{Limit: maxElementNodes, What: "elements and attributes"}}
	case b.size > maxElementSize:
		return &TooLargeError{LimitError{Limit: maxElementSize >> 20, What: "MiB of XML"}}
	case len(b.scanner.open)-b.depth > maxElementDepth:
		return &TooLargeError{LimitError{Limit: maxElementDepth, What: "levels of XML"}}
	}
	return nil
}

// All returns the children with that name. A nil Element has none.
func (e *Element) All(space, local string) []*Element {
	if e == nil {
		return nil
	}
	var found []*Element
	for _, child := range e.Children {
		if child.Name.Is(space, local) {
			found = append(found, child)
		}
	}
	return found
}

// only returns the child with that name. If there is none or there are several,
// it returns an empty Element, so that no two readers can pick different ones.
func (e *Element) only(space, local string) *Element {
	if found := e.All(space, local); len(found) == 1 {
		return found[0]
	}
	return &Element{}
}
