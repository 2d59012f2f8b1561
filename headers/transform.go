package headers

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"github.com/samlward/samlward/internal/identity"
)

// The values of Field.Case.
const (
	caseLower = "lower"
	caseUpper = "upper"
)

// transform applies match, replace and case to each value. It drops what comes out empty or twice.
func (f field) transform(values []string) []string {
	out := make([]string, 0, len(values))
	for _, value := range values {
		if f.Match != "" && !f.match.MatchString(value) {
			continue
		}
		if f.Replace != "" {
			value = string(f.match.ExpandString(nil, f.template, value, f.match.FindStringSubmatchIndex(value)))
			if value == "" {
				continue
			}
		}
		out = append(out, changeCase(value, f.Case))
	}
	return identity.Distinct(out)
}

// changeCase leaves all but ASCII alone: Unicode's rules would turn the Kelvin sign into k, and one user into another.
func changeCase(value, to string) string {
	switch to {
	case caseLower:
		return identity.LowerASCII(value)
	case caseUpper:
		upper := []byte(value)
		for i, c := range upper {
			if 'a' <= c && c <= 'z' {
				upper[i] = c - 'a' + 'A'
			}
		}
		return string(upper)
	}
	return value
}

// groupReference matches $$, $1, $name and ${name}, and else a $ that is none of them.
var groupReference = regexp.MustCompile(`\$(\$|\d+|\w+|\{\w+\})?`)

// expansionTemplate ends each number with a brace. Package regexp would read $1_admin as a group named "1_admin".
func expansionTemplate(replace string) string {
	return groupReference.ReplaceAllStringFunc(replace, func(reference string) string {
		if reference == "$$" {
			return reference
		}
		return "${" + strings.Trim(reference, "${}") + "}"
	})
}

// validateReplacement refuses a reference to no group, which package regexp would expand to nothing.
func validateReplacement(replace string, match *regexp.Regexp) error {
	if match.String() == "" {
		return errors.New("needs match, such as match: '^([^@]+)@example\\.org$' for replace: $1")
	}
	if regexp.MustCompile(`\\\d`).MatchString(replace) {
		return errors.New(`names a group as $1, not as \1`)
	}
	for _, reference := range groupReference.FindAllString(replace, -1) {
		name := strings.Trim(reference, "${}")
		number, err := strconv.Atoi(name)
		isNumbered := err == nil && number <= match.NumSubexp() && name == strconv.Itoa(number)
		if reference != "$$" && !isNumbered && match.SubexpIndex(name) < 0 {
			return fmt.Errorf("%s is no group of match, which has %d in parentheses; for a dollar sign, write $$", reference, match.NumSubexp())
		}
	}
	return nil
}
