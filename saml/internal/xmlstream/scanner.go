package xmlstream

import (
	"bufio"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"strings"
)

// These limits, with maxTokenSize, bound the memory of a Scanner. It passes over
// an element that exceeds them, and goes on.
const (
	// maxOpenTagsSize is for the start tags of all elements that are open at once.
	maxOpenTagsSize = 32 << 20
	// nodeSize is what each tag and attribute counts toward that, besides its text.
	nodeSize = 128
	// excerptSize is how much of a tag an error quotes.
	excerptSize = 200
)

var (
	// ErrDoctype refuses a DOCTYPE, and with it all entities but XML's own five.
	ErrDoctype = errors.New("has a DOCTYPE, which is not allowed")
	// ErrSecondRoot refuses an element after the end of the root.
	ErrSecondRoot = errors.New("has a second root element")
	// ErrNotUTF8 refuses bytes that are not UTF-8.
	ErrNotUTF8 = errors.New("invalid UTF-8")
)

// LimitError says that a document or an element exceeds a limit.
type LimitError struct {
	Limit int
	What  string
}

func (e *LimitError) Error() string { return fmt.Sprintf("has more than %d %s", e.Limit, e.What) }

// TooLargeError says that one element or instruction was passed over. Unlike
// after any other error, the Scanner can go on.
type TooLargeError struct{ LimitError }

func (e *TooLargeError) Unwrap() error { return &e.LimitError }

// errNoRoom says that a start tag would exceed maxOpenTagsSize.
var errNoRoom = errors.New("no room for the tag")

// Kind is the kind of a Token.
type Kind int

// The kinds of tokens. An empty element gives a StartTag and an EndTag, and a
// CDATA section gives Text. A long text or comment gives several tokens.
const (
	StartTag Kind = iota + 1
	EndTag
	Text
	Comment
	Instruction
)

// Token is one piece of a document.
type Token struct {
	Kind Kind
	// Depth counts the elements around the token. It is 0 for the root's own tags.
	Depth int
	// Name is that of a tag.
	Name Name
	// Attrs are those of a start tag, without its namespace declarations.
	Attrs Attrs
	// Text is the content of a text, a comment or a processing instruction.
	Text string

	declarations []declaration
	// source is the token as the document spells it.
	source string
}

// Scanner splits UTF-8 XML into tokens and resolves their namespaces.
//
// It lets some slips of hand-edited files pass: text around the root, a
// misplaced XML declaration, a repeated attribute, a prefix that is not declared.
type Scanner struct {
	input *bufio.Scanner
	token Token
	// open holds the elements whose end tag has not come yet.
	open         []openElement
	openTagsSize int
	namespaces   namespaceScope
	// endIsDue is set after the start tag of an empty element.
	endIsDue bool
	// shortened holds the start of the last token read, if that exceeded maxTokenSize.
	shortened string
	nodes     int
	line      int
}

type openElement struct {
	name    Name
	tagSize int
}

// NewScanner returns a Scanner that reads from r.
func NewScanner(r io.Reader) *Scanner {
	s := &Scanner{input: bufio.NewScanner(fullReader{r}), line: 1}
	s.input.Buffer(make([]byte, 32<<10), maxTokenSize)
	s.input.Split(s.split)
	return s
}

// Next returns the next token, which is valid until the next call. It returns
// io.EOF only outside the root.
func (s *Scanner) Next() (*Token, error) {
	if s.endIsDue {
		s.endIsDue = false
		s.token = Token{}
		s.closeElement()
		return &s.token, nil
	}
	for {
		source, err := s.nextSource(len(s.open))
		if err != nil {
			return nil, err
		}
		s.token = Token{Depth: len(s.open), source: source}
		switch {
		case s.shortened == "":
			err = s.parse(source)
		case nestingOf(source) < 0 && len(s.open) > 0: // an end tag with that much white space
			s.closeElement()
		default:
			return nil, s.passOver(source, maxTokenSize, "one tag", s.shortened)
		}
		switch {
		case errors.Is(err, errNoRoom):
			return nil, s.passOver(source, maxOpenTagsSize, "nested start tags and their attributes", source)
		case err != nil:
			return nil, err
		case s.token.Kind != 0:
			return &s.token, nil
		}
	}
}

// nextSource returns the next token as the document spells it. depth counts the elements that are open.
func (s *Scanner) nextSource(depth int) (string, error) {
	s.shortened = ""
	isRead := s.input.Scan()
	switch {
	case s.input.Err() != nil:
		return "", s.input.Err()
	case !isRead && depth > 0:
		return "", s.syntaxError("unexpected EOF")
	case !isRead:
		return "", io.EOF
	}
	source := s.input.Text()
	s.line += strings.Count(source, "\n")
	return source, nil
}

// passOver reads to the end of what source starts, and returns a TooLargeError.
// It only counts tags, so it needs no memory for them.
func (s *Scanner) passOver(source string, limit int, what, excerpt string) error {
	what = fmt.Sprintf("MiB in %s, at %.*q on line %d", what, excerptSize, excerpt, s.line)
	for depth := nestingOf(source); depth > 0; depth += nestingOf(source) {
		var err error
		if source, err = s.nextSource(depth); err != nil {
			return err
		}
	}
	return &TooLargeError{LimitError{Limit: limit >> 20, What: what}}
}

// nestingOf returns 1 for a token that opens an element, -1 for one that closes one, and else 0.
func nestingOf(source string) int {
	switch {
	case strings.HasPrefix(source, "</"):
		return -1
	case source[0] != '<', sectionAt(source).kind != 0, strings.HasSuffix(source, "/>"):
		return 0
	}
	return 1
}

// parse fills in s.token. It leaves Kind zero for what is no part of the document.
func (s *Scanner) parse(source string) error {
	if source[0] != '<' && len(s.open) == 0 {
		return nil
	}
	if err := s.checkCharacters(source); err != nil {
		return err
	}
	if source[0] != '<' {
		text, err := s.unescape(normalizeLineEnds(source))
		s.token.Kind = Text
		s.token.Text = text
		return err
	}
	if section := sectionAt(source); section.kind != 0 {
		return s.parseSection(section, source)
	}
	switch {
	case strings.HasPrefix(source, "<!"):
		return ErrDoctype
	case !strings.HasSuffix(source, ">"):
		return s.syntaxError("unexpected EOF")
	case source[1] == '/':
		return s.parseEndTag(source[2 : len(source)-1])
	}
	return s.parseStartTag(source[1 : len(source)-1])
}

func (s *Scanner) parseSection(section section, source string) error {
	text, closed := strings.CutSuffix(source[len(section.start):], section.end)
	if !closed {
		return s.syntaxError("unexpected EOF")
	}
	text = normalizeLineEnds(text)
	if section.kind == Instruction {
		target, data := cutName(text)
		if target == "" {
			return s.syntaxError("expected a name after <?")
		}
		if target == "xml" {
			return nil
		}
		text = target
		if data = trimLeadingSpace(data); data != "" {
			text += " " + data
		}
	}
	if section.kind != Text || len(s.open) > 0 {
		s.token.Kind = section.kind
		s.token.Text = text
	}
	return nil
}

func (s *Scanner) syntaxError(format string, args ...any) error {
	return &xml.SyntaxError{Msg: fmt.Sprintf(format, args...), Line: s.line}
}
