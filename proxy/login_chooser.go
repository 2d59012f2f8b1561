package proxy

import (
	"html/template"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/samlward/samlward/internal/pages"
	"github.com/samlward/samlward/saml"
)

const (
	// handful is the most IdPs that are shown without a search box and entity IDs.
	// It is also the longest list that has logos, which make a page large.
	handful    = 8
	maxChoices = 50
)

// offerChoice has the visitor pick an IdP, here or at a discovery service.
func (req *request) offerChoice(want intent) error {
	if req.path != req.app.paths.Prefix+loginPath {
		return req.redirect(http.StatusFound, req.loginAddress(want))
	}
	want.onward = req.app.config.KeepFragment
	query := req.r.URL.Query()
	// A service that sends the visitor back without a choice gets no second try.
	if req.app.SP.DiscoveryURL != "" && !query.Has("discovered") && !query.Has("q") {
		return req.goToDiscoveryService(want)
	}
	req.app.pages.Chooser(req.w, req.chooserPage(want, strings.TrimSpace(query.Get("q"))))
	return nil
}

func (req *request) goToDiscoveryService(want intent) error {
	service, err := url.Parse(req.app.SP.DiscoveryURL)
	if err != nil {
		return err
	}
	parameters := service.Query()
	parameters.Set("entityID", req.app.sp.EntityID())
	parameters.Set("return", req.loginAddress(want)+"&discovered=true")
	service.RawQuery = parameters.Encode()
	return req.redirect(http.StatusFound, service.String())
}

func (req *request) chooserPage(want intent, query string) pages.Chooser {
	index := req.app.idpIndex.of(req.app.IdPs)
	languages := acceptedLanguages(req.r)
	page := pages.Chooser{
		Searchable: query != "" || len(index) == 0 || len(index) > handful || req.app.IdPs.HasUnlisted(),
		Action:     req.app.address(loginPath),
		Query:      query,
	}
	page.Fields, _ = url.ParseQuery(strings.TrimPrefix(req.loginAddress(want), page.Action+"?"))

	matches := index.search(query, languages)
	// Any IdP can publish another's name, so two of one name are told apart.
	showIDs := page.Searchable || hasRepeatedName(matches)
	choice := func(named namedIdP) pages.Choice {
		chosen := want
		chosen.idp = named.idp.EntityID
		made := pages.Choice{Name: named.name.text, Language: named.name.language, URL: req.loginAddress(chosen), Logo: logoOf(named.idp)}
		if showIDs && made.Name != named.idp.EntityID {
			made.EntityID = named.idp.EntityID
		}
		return made
	}

	if last := req.lastIdP(query); last != nil {
		page.Last = new(choice(indexIdP(last).in(languages)))
		if !page.Searchable {
			matches = slices.DeleteFunc(matches, func(named namedIdP) bool { return named.idp.EntityID == last.EntityID })
		}
	}
	// An IdP that is hidden, or that only a query service knows, is found by its entity ID.
	if len(matches) == 0 && strings.Contains(query, ":") {
		matches = append(matches, indexIdP(&saml.IdP{EntityID: query}).in(nil))
	}
	for _, named := range matches[:min(len(matches), maxChoices)] {
		listed := choice(named)
		if len(matches) > handful {
			listed.Logo = ""
		}
		page.Listed = append(page.Listed, listed)
	}
	page.More = len(matches) - len(page.Listed)
	return page
}

// lastIdP returns the IdP of this browser's last login, unless the visitor is searching or it has gone.
func (req *request) lastIdP(query string) *saml.IdP {
	entityID := req.app.jar.Hint(req.r, hintIdP)
	if query != "" || entityID == "" {
		return nil
	}
	idp, _ := req.app.IdPs.Find(req.r.Context(), entityID)
	return idp
}

// hasRepeatedName reports whether two IdPs of a sorted list have the same name.
func hasRepeatedName(sorted []namedIdP) bool {
	for i := 1; i < len(sorted); i++ {
		if sorted[i].name.folded == sorted[i-1].name.folded {
			return true
		}
	}
	return false
}

// logoOf returns an IdP's logo if the image is part of the metadata, and otherwise "". Fetching one would tell its host
// who is signing in where.
func logoOf(idp *saml.IdP) template.URL {
	if !strings.HasPrefix(idp.Logo, "data:image/") {
		return ""
	}
	return template.URL(idp.Logo) //nolint:gosec // an image, which runs no script in an img element
}
