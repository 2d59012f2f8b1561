package xmlstream

import (
	"bytes"
	"io"
	"unicode/utf8"
)

// This file cuts the input into tokens, in bounded memory however long they are.

const (
	// longText is the size from which a text, a CDATA section or a comment comes as several tokens.
	longText = 1 << 20
	// maxTokenSize bounds what cannot come in parts: a tag or a processing instruction.
	maxTokenSize = 16 << 20
)

// section is markup that holds raw text up to a closing mark.
type section struct {
	kind       Kind
	start, end string
}

var sections = []section{
	{kind: Comment, start: "<!--", end: "-->"},
	{kind: Text, start: "<![CDATA[", end: "]]>"},
	{kind: Instruction, start: "<?", end: "?>"},
}

// sectionAt returns the section that data starts with, or the zero section.
func sectionAt[T string | []byte](data T) section {
	if len(data) > 1 && data[0] == '<' && (data[1] == '!' || data[1] == '?') {
		for _, section := range sections {
			if len(data) >= len(section.start) && string(data[:len(section.start)]) == section.start {
				return section
			}
		}
	}
	return section{}
}

// split is the bufio.SplitFunc that cuts out one tag, text or section.
// At the end of the input it returns what there is, for parse to refuse.
func (s *Scanner) split(data []byte, atEOF bool) (int, []byte, error) {
	if len(data) == 0 {
		return 0, nil, nil
	}
	if length := tokenLength(data); length > 0 {
		return length, data[:length], nil
	}
	if atEOF {
		return len(data), data, nil
	}
	if cut := placeToCut(data); cut > 0 {
		// A section is closed at the cut, and opened again for the rest.
		section := sectionAt(data)
		part := append(data[:cut:cut], section.end...)
		return putBefore(data, cut, section.start), part, nil
	}
	if len(data) == maxTokenSize {
		return s.dropMiddle(data), nil, nil
	}
	return 0, nil, nil
}

// tokenLength returns -1 if the first token of data does not end within it.
func tokenLength(data []byte) int {
	if data[0] != '<' {
		return bytes.IndexByte(data, '<')
	}
	if section := sectionAt(data); section.kind != 0 {
		end := bytes.Index(data[len(section.start):], []byte(section.end))
		if end < 0 {
			return -1
		}
		return len(section.start) + end + len(section.end)
	}
	length, _ := tagLength(data)
	return length
}

// tagLength returns -1 if the tag does not end within data, and the quote that is then open, if any.
func tagLength(data []byte) (length int, openQuote string) {
	for i := 1; i < len(data); i++ {
		switch data[i] {
		case '>':
			return i + 1, ""
		case '"', '\'':
			quoted := bytes.IndexByte(data[i+1:], data[i])
			if quoted < 0 {
				return -1, string(data[i])
			}
			i += quoted + 1
		}
	}
	return -1, ""
}

// placeToCut returns where a long, unfinished text or comment can be cut, or 0.
// The cut splits no character, line end, reference or closing mark.
func placeToCut(data []byte) int {
	kind := sectionAt(data).kind
	if len(data) < longText || data[0] == '<' && kind != Text && kind != Comment {
		return 0
	}
	cut := len(data) - len("--")
	for range utf8.UTFMax - 1 {
		if !utf8.RuneStart(data[cut]) {
			cut--
		}
	}
	if data[cut-1] == '\r' {
		cut--
	}
	if mark := bytes.LastIndexAny(data[:cut], "&;"); data[0] != '<' && mark >= 0 && data[mark] == '&' {
		return mark
	}
	return cut
}

// dropMiddle shortens an unfinished token that fills the buffer. What is left
// ends where the token does, and is only passed over.
func (s *Scanner) dropMiddle(data []byte) (advance int) {
	if s.shortened == "" {
		s.shortened = string(data[:excerptSize])
	}
	cut := len(data) - len("/") // the first half of /> or ?>
	s.line += bytes.Count(data[:cut], []byte("\n"))
	if data[0] != '<' {
		return cut
	}
	_, openQuote := tagLength(data[:cut])
	return putBefore(data, cut, string(data[:2])+"x"+openQuote)
}

// putBefore writes start in front of data[cut:], and returns where it begins.
func putBefore(data []byte, cut int, start string) int {
	return cut - copy(data[cut-len(start):], start)
}

// fullReader fills the buffer at every Read. bufio.Scanner searches a token from
// its start after each Read, which would take quadratic time with short ones.
type fullReader struct{ io.Reader }

func (r fullReader) Read(buffer []byte) (filled int, err error) {
	for filled < len(buffer) && err == nil {
		var n int
		n, err = r.Reader.Read(buffer[filled:])
		filled += n
	}
	return filled, err
}
