package xmlstream

import (
	"errors"
	"fmt"
	"io"
	"runtime"
	"strings"
	"testing"
)

// textOf scans a whole document, and returns all its text.
func textOf(document string) (string, error) {
	scanner := NewScanner(strings.NewReader(document))
	var text strings.Builder
	for {
		token, err := scanner.Next()
		if errors.Is(err, io.EOF) {
			return text.String(), nil
		}
		if err != nil {
			return "", err
		}
		if token.Kind == Text {
			text.WriteString(token.Text)
		}
	}
}

func TestATextThatEscapingHasMadeLongerThanATokenIsReadWhole(t *testing.T) {
	const count = maxTokenSize/len("&amp;") + 1000
	text, err := textOf("<a>" + strings.Repeat("&amp;", count) + "</a>")
	if err != nil || text != strings.Repeat("&", count) {
		t.Errorf("got %d bytes and %v, want %d", len(text), err, count)
	}
}

func TestALongTextOrCommentMayBeCutAnywhere(t *testing.T) {
	t.Parallel()
	const tail = "\r\n\r\r\n𝄞é]]-x-&amp;&#x1D11E;"
	for _, form := range []string{"<a>%s</a>", "<a><![CDATA[%s]]></a>", "<a><!--%s-->b</a>"} {
		want, _ := textOf(fmt.Sprintf(form, tail))
		for shift := range len(form) + len(tail) {
			padding := strings.Repeat("p", longText+4-shift)
			got, err := textOf(fmt.Sprintf(form, padding+tail))
			if got = strings.TrimPrefix(got, padding); err != nil || got != want {
				t.Fatalf("%s, shifted by %d: got %.100q, %v; want %q", form, shift, got, err, want)
			}
		}
	}
}

func TestTheScannerPassesOverATagThatIsTooLargeAndGoesOn(t *testing.T) {
	t.Parallel()
	const (
		oneTag   = "more than 16 MiB in one tag"
		openTags = "more than 32 MiB in nested start tags"
	)
	// filled makes markup that fills the buffer with all but its last byte.
	filled := func(start, filler, end string) string {
		return start + strings.Repeat(filler, maxTokenSize+1-len(start)-len(end)) + end
	}
	const tooMany = maxOpenTagsSize / nodeSize
	for name, c := range map[string]struct{ markup, want string }{
		"a value":            {markup: `<a b='` + strings.Repeat(`">`, maxTokenSize) + `'><b/><c><!--<d>--></c></a>`, want: oneTag},
		"an empty element":   {markup: filled(`<a b="`, "x", `"/>`), want: oneTag},
		"an instruction":     {markup: filled(`<?a "`, ">", `?>`), want: oneTag},
		"levels":             {markup: strings.Repeat("<a>", tooMany) + strings.Repeat("</a>", tooMany), want: openTags},
		"attributes":         {markup: "<a" + strings.Repeat(` b=""`, tooMany) + "/>", want: openTags},
		"prefixes":           {markup: "<a" + strings.Repeat(` xmlns:b="u"`, tooMany) + "></a>", want: openTags},
		"wide tags in a row": {markup: strings.Repeat(`<a b="`+strings.Repeat("x", 1<<20)+`">`, 32) + strings.Repeat("</a>", 32), want: openTags},
	} {
		scanner := NewScanner(strings.NewReader("<r>" + c.markup + "<next/></r>"))
		var passedOver []string
		for {
			token, err := scanner.Next()
			if isTooLarge(err) {
				passedOver = append(passedOver, err.Error())
				continue
			}
			if err != nil {
				t.Fatalf("%s: got %v, want the next element", name, err)
			}
			if token.Name.Local == "next" && token.Depth == 1 {
				break
			}
		}
		if len(passedOver) != 1 || !strings.Contains(passedOver[0], c.want) {
			t.Errorf("%s: got %q, want %q", name, passedOver, c.want)
		}
	}

	if err := scanAll(strings.NewReader(`<a b="` + strings.Repeat("x", maxTokenSize))); err == nil || !strings.Contains(err.Error(), "unexpected EOF") {
		t.Errorf("a tag without an end: got %v", err)
	}
	if err := scanAll(strings.NewReader("<r><a>" + filled("</a", " ", ">") + "</r>")); err != nil {
		t.Errorf("an end tag with much white space: got %v", err)
	}
}

func TestComparingLongNamespacesCannotGoOnWithoutEnd(t *testing.T) {
	long := strings.Repeat("n", 32_000)
	document := `<r xmlns:a="` + long + `a" xmlns:b="` + long + `b">` + strings.Repeat(`<c a:x="" b:x=""/>`, 100) + "</r>"
	nearlyFull := &canonicalizer{scanner: NewScanner(strings.NewReader(document)), size: maxCanonicalSize - len(document) - 50_000}
	_, err := io.Copy(io.Discard, nearlyFull)
	if limit, ok := errors.AsType[*LimitError](err); !ok || !strings.Contains(limit.What, "canonical form") {
		t.Errorf("got %v, want the limit on the canonical form", err)
	}
}

func TestALongValueIsEscapedOnlyAsItIsRead(t *testing.T) {
	const count = 20 * maxPending
	c := &canonicalizer{scanner: NewScanner(strings.NewReader(`<a c="&lt;" b='` + strings.Repeat(`"`, count) + `'>d</a>`))}
	got, err := io.ReadAll(c)
	if err != nil || string(got) != `<a b="`+strings.Repeat("&quot;", count)+`" c="&lt;">d</a>` {
		t.Errorf("got %d bytes and %v", len(got), err)
	}
	if c.pending.Cap() > count {
		t.Errorf("got a buffer of %d bytes, want less than the value's %d", c.pending.Cap(), count)
	}
}

func TestWhatSignedInfoInheritsIsLimited(t *testing.T) {
	document := "<root" + strings.Repeat(` xml:base="a/"`, maxInherited+1) + ">" + template{}.String() + "</root>"
	if _, err := verify(document, Trust{}); err == nil || !strings.Contains(err.Error(), "xml: attributes") {
		t.Errorf("got %v, want the limit on xml: attributes", err)
	}
}

func liveHeap() int {
	runtime.GC()
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return int(stats.HeapAlloc)
}

func TestATagIsNotHeldAfterItsElementHasEnded(t *testing.T) {
	const count = 64
	filler := strings.Repeat("x", 256<<10)
	var stairs, prefixes, redeclared strings.Builder
	for n := range count {
		fmt.Fprintf(&stairs, `<b xmlns:p="u" c="%s"/></a>`, filler)
		fmt.Fprintf(&prefixes, ` xmlns:p%d="u"`, n)
		fmt.Fprintf(&redeclared, `<b xmlns:p%d="v" c="%s"/>`, n, filler)
	}
	for name, document := range map[string]string{
		"one on each level":   "<r>" + strings.Repeat("<a>", count) + stairs.String() + "<last/>",
		"one for each prefix": "<r" + prefixes.String() + ">" + redeclared.String() + "<last/>",
	} {
		before := liveHeap()
		c := &canonicalizer{scanner: NewScanner(strings.NewReader(document))}
		if _, err := io.Copy(io.Discard, c); err == nil || !strings.Contains(err.Error(), "unexpected EOF") {
			t.Fatalf("%s: got %v, want the root left open", name, err)
		}
		if held := liveHeap() - before; held > len(document)/4 {
			t.Errorf("%s: got %d bytes held, of a document of %d", name, held, len(document))
		}
		runtime.KeepAlive(c)
	}
}

func TestATagThatCannotBeDigestedStopsTheReaderOfTheCanonicalForm(t *testing.T) {
	t.Parallel()
	document := "<r><a>" + strings.Repeat("x", 1<<20) + "<b" + strings.Repeat(` c=""`, maxOpenTagsSize/nodeSize) + "/></a></r>"
	scanner := NewScanner(&canonicalizer{scanner: NewScanner(strings.NewReader(document))})
	var err error
	for err == nil {
		_, err = scanner.Next()
	}
	// Every further Next gives the same error, so a caller that went on would never end.
	if _, isLimit := errors.AsType[*LimitError](err); !isLimit || isTooLarge(err) {
		t.Errorf("got %T (%.60v), want a LimitError after which no caller goes on", err, err)
	}
}
