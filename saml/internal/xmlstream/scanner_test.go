package xmlstream

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
)

// outline writes what a tree means, without its prefixes or the order of its attributes.
func outline(e *Element) string {
	var attrs, children []string
	for _, attr := range e.Attrs {
		attrs = append(attrs, fmt.Sprintf("{%s}%s=%q", attr.Name.Space, attr.Name.Local, attr.Value))
	}
	slices.Sort(attrs)
	for _, child := range e.Children {
		children = append(children, outline(child))
	}
	return fmt.Sprintf("{%s}%s%s%q%s", e.Name.Space, e.Name.Local, attrs, e.Text, children)
}

func scanAll(r io.Reader) error {
	scanner := NewScanner(r)
	for {
		if _, err := scanner.Next(); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
	}
}

func TestAnElementIsReadWithItsNamespacesAndAllItsText(t *testing.T) {
	for document, want := range map[string]string{
		`<a xmlns="urn:d" xmlns:p="urn:p" p:x="1" x="2" xml:lang="en"/>`: `{urn:d}a[{` + NamespaceXML + `}lang="en" {urn:p}x="1" {}x="2"]""[]`,
		`<a xmlns="urn:d"><b xmlns=""/><c/></a>`:                         `{urn:d}a[]""[{}b[]""[] {urn:d}c[]""[]]`,
		`<a><b xmlns:p="urn:p"/><p:c p:x="1"/></a>`:                      `{}a[]""[{}b[]""[] {p}c[{p}x="1"]""[]]`,
		`<a> corp<!-- x -->.test<![CDATA[.]]><b>no</b>evil </a>`:         `{}a[]"corp.test.evil"[{}b[]"no"[]]`,
		"<a x='1\r\n2\t3&#10;&amp;lt;'>1\r\n2\r3&#13;4</a>":              `{}a[{}x="1 2 3\n&lt;"]"1\n2\n3\r4"[]`,
		"\ufeffremark & more\n<?xml version='1.0'?><a/>\x00\x1a":         `{}a[]""[]`,
	} {
		if got, err := parseTree([]byte(document)); err != nil || outline(got) != want {
			t.Errorf("%q: got %+v, %v; want %s", document, got, err, want)
		}
	}
}

func TestBadXMLIsRefusedWithItsCause(t *testing.T) {
	for document, want := range map[string]string{
		"<a>\n\n</b>":                        "line 3: the end tag </b>",
		"</a>":                               "the end tag </a>",
		"<a></a b>":                          "the end tag </a>",
		"<a>":                                "unexpected EOF",
		"<a><":                               "unexpected EOF",
		`<a b="c>`:                           "no closing quote",
		"<a><!--></a>":                       "unexpected EOF",
		"<a><![CDATA[</a>":                   "unexpected EOF",
		"<>":                                 "expected an element name",
		"<1/>":                               "expected an element name",
		"<??><a/>":                           "expected a name",
		"<a b/>":                             `expected name="value"`,
		"<a b=c/>":                           `expected name="value"`,
		`<a b="<"/>`:                         "unescaped <",
		"<a>b & c</a>":                       "write & as &amp;",
		"<a>&nbsp;</a>":                      "no character reference",
		"<a>&#0;</a>":                        "no character reference",
		"<a>&#xD800;</a>":                    "no character reference",
		"<a>&#x100000041;</a>":               "no character reference",
		"<a>&#+65;</a>":                      "no character reference",
		"<a>\x01</a>":                        "illegal character U+0001",
		"<a>\xe9</a>":                        "invalid UTF-8",
		"<a/><b/>":                           "second root",
		`<!DOCTYPE a [<!ENTITY b "c">]><a/>`: "DOCTYPE",
		`<a><!ENTITY b "c"></a>`:             "DOCTYPE",
	} {
		if err := scanAll(strings.NewReader(document)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", document, err, want)
		}
	}
}

func TestTheScannerGoesOnAfterAnElementThatIsTooLarge(t *testing.T) {
	scanner := NewScanner(strings.NewReader("<r><big><a>" + strings.Repeat("<b/>", maxElementNodes) + "</a></big><next/></r>"))
	_, rootErr := scanner.Next()
	_, bigErr := scanner.Next()
	if err := errors.Join(rootErr, bigErr); err != nil {
		t.Fatal(err)
	}
	_, err := scanner.Element()
	if _, ok := errors.AsType[*TooLargeError](err); !ok {
		t.Fatalf("got %v, want a TooLargeError", err)
	}
	if token, err := scanner.Next(); err != nil || token.Name.Local != "next" {
		t.Errorf("got %+v, %v; want the next element", token, err)
	}
}

func TestTokensDoNotDependOnWhereTheBufferEnds(t *testing.T) {
	const tail = "<!--a--><![CDATA[b]]><?c d?><e f='>'>\r\né&amp;</e></r>"
	want, _ := canonicalForm([]byte("<r>"+tail), method{withComments: true})
	for shift := range len(tail) + 4 {
		padding := strings.Repeat("x", 32<<10-shift)
		scanner := NewScanner(iotest.HalfReader(strings.NewReader("<r>" + padding + tail)))
		got, err := io.ReadAll(&canonicalizer{scanner: scanner, method: method{withComments: true}})
		if got := strings.Replace(string(got), padding, "", 1); err != nil || got != string(want) {
			t.Fatalf("shifted by %d: got %q, %v; want %q", shift, got, err, want)
		}
	}
}

func TestAFailedReadIsNotTakenForTheEnd(t *testing.T) {
	broken := errors.New("the disk failed")
	if err := scanAll(io.MultiReader(strings.NewReader("<a/>"), iotest.ErrReader(broken))); !errors.Is(err, broken) {
		t.Errorf("got %v, want %v", err, broken)
	}
}
