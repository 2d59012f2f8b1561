package main

import (
	"bytes"
	"context"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/samlward/samlward/config"
	"github.com/samlward/samlward/internal/keyfile"
	"github.com/samlward/samlward/internal/textfile"
)

// schemaFile is written next to a new configuration, which points editors to it.
const schemaFile = "samlward.schema.json"

func (p *process) initialize(set *flag.FlagSet) action {
	var given starter
	dir := set.String("dir", ".", "the `FOLDER` to write in")
	keep := set.Bool("keep", false, "keep the files that exist and make the rest, instead of failing")
	keysOnly := set.Bool("keys-only", false, "write only a new key pair and a new secret, to rotate the keys")
	set.StringVar(&given.URL, "url", "", "the app's public `URL`, such as https://app.example.com")
	set.StringVar(&given.Upstream, "upstream", "", "the `URL` where the app listens, such as http://127.0.0.1:3000")
	set.StringVar(&given.Metadata, "idp-metadata", "", "the IdP's metadata, a `FILE|URL`")
	set.StringVar(&given.EntityID, "idp-entity-id", "", "without metadata: the IdP's entity `ID`, also called its issuer")
	set.StringVar(&given.SSOURL, "idp-sso-url", "", "without metadata: the IdP's login `URL`")
	set.StringVar(&given.SLOURL, "idp-slo-url", "", "without metadata: the IdP's Single Logout `URL`, if it has one")
	set.StringVar(&given.Cert, "idp-cert", "", "without metadata: the `FILE` with the IdP's signing certificate")
	return func(context.Context, []string) error {
		if *keysOnly {
			if *keep || given != (starter{}) {
				return usageError("--keys-only takes no other flag but --dir")
			}
			return p.writeNewKeys(*dir)
		}
		values, cfg, err := given.complete(*dir)
		if err != nil {
			return err
		}
		file := filepath.Join(*dir, config.DefaultFile)
		keys := keysIn(*dir)
		kept, missing := splitExisting(file, keys.Cert, keys.Key, keys.Secret)
		if len(kept) > 0 && !*keep {
			return fmt.Errorf("nothing was written, so as not to overwrite %s; name another --dir, or add --keep to make only what is missing", strings.Join(kept, ", "))
		}
		// After a start with flags alone, the IdP may already trust the generated key.
		dataDir := filepath.Join(*dir, config.Default().DataDir)
		copied, err := makeKeys(keys, keyfile.InDataDir(dataDir))
		if err != nil {
			return fmt.Errorf("in %s: %w", *dir, err)
		}
		written := slices.DeleteFunc(missing, func(path string) bool { return slices.Contains(copied, path) })
		isNew := slices.Contains(written, file)
		if isNew {
			if err := values.write(*dir); err != nil {
				return fmt.Errorf("in %s: %w", *dir, err)
			}
			written = append(written, filepath.Join(*dir, schemaFile))
		}
		printSection(p.stdout, "Wrote", written)
		printSection(p.stdout, "Copied from "+dataDir+", so that the gateway keeps its keys", copied)
		printSection(p.stdout, "Kept", kept)
		if isNew {
			return p.printNextSteps(file, keys.Cert, given, cfg)
		}
		return nil
	}
}

// writeNewKeys answers --keys-only. It never copies or keeps a key, since the point is to have new ones.
func (p *process) writeNewKeys(dir string) error {
	keys := keysIn(dir)
	existing, missing := splitExisting(keys.Cert, keys.Key, keys.Secret)
	if len(existing) > 0 {
		return fmt.Errorf("nothing was written, so as not to overwrite %s; name a new folder with --dir", strings.Join(existing, ", "))
	}
	if err := keys.MakePair(); err != nil {
		return fmt.Errorf("in %s: %w", dir, err)
	}
	if err := keys.MakeSecret(); err != nil {
		return fmt.Errorf("in %s: %w", dir, err)
	}
	printSection(p.stdout, "Wrote", missing)
	printSection(p.stdout, "Next, add what you want to rotate at the end of its list, and reload the gateway", []string{
		fmt.Sprintf("secrets  %q", "${file:"+keys.Secret+"}"),
		fmt.Sprintf("sp.keys  {cert: %s, key: %s}", yamlValue(keys.Cert), yamlValue(keys.Key)),
		"Paths start from the configuration's folder. \"Rotate the keys\" in docs/operations.md has the remaining steps.",
	})
	return nil
}

// keysIn returns the files in which init puts the keys.
func keysIn(dir string) keyfile.Paths {
	return keyfile.Paths{
		Secret: filepath.Join(dir, "samlward.secret"),
		Cert:   filepath.Join(dir, "sp.crt"),
		Key:    filepath.Join(dir, "sp.key"),
	}
}

func splitExisting(paths ...string) (existing, missing []string) {
	for _, path := range paths {
		if _, err := os.Lstat(path); err == nil {
			existing = append(existing, path)
		} else {
			missing = append(missing, path)
		}
	}
	return existing, missing
}

// makeKeys copies what it can from generated, and makes the rest. It returns the paths that were copied to.
func makeKeys(keys, generated keyfile.Paths) (copied []string, err error) {
	if copied, err = keys.CopyMissing(generated); err != nil {
		return nil, err
	}
	if err := keys.MakePair(); err != nil {
		return nil, err
	}
	return copied, keys.MakeSecret()
}

// write puts the configuration and its schema in dir.
func (s starter) write(dir string) error {
	var schema bytes.Buffer
	if err := printSchema(&schema); err != nil {
		return err
	}
	if err := textfile.Replace(filepath.Join(dir, schemaFile), schema.Bytes(), 0o644); err != nil {
		return err
	}
	text, err := s.render()
	if err != nil {
		return err
	}
	err = textfile.Create(filepath.Join(dir, config.DefaultFile), text, 0o644)
	if errors.Is(err, fs.ErrExist) {
		return nil // another init was first
	}
	return err
}

func (p *process) printNextSteps(file, cert string, given starter, cfg *config.Config) error {
	cfg.SP.Keys = nil // the addresses do not depend on them
	providers, err := newProviders(cfg, nil)
	if err != nil {
		return err
	}
	option := ""
	if file != config.DefaultFile {
		option = " --config " + file
	}
	printSection(p.stdout, "Register the gateway at the IdP with the output of `samlward metadata"+option+"`, or with these values", []string{
		"Entity ID (audience)  " + providers[0].EntityID(),
		"ACS (reply URL)       " + providers[0].ACS(),
		"Logout URL            " + cfg.Proxy.App.BaseURL() + cfg.SP.Paths.Resolved().SLO.Redirect,
		"Certificate           " + cert,
	})
	var steps []string
	if given.URL == "" {
		steps = append(steps, "Set url in "+file+" first, because the addresses above follow from it.")
	}
	if given.Upstream == "" {
		steps = append(steps, "Set upstream in "+file+" to where the app listens.")
	}
	if path := given.BasePath(); path != "" {
		steps = append(steps, "The app will be asked for "+path+"/. If it serves / instead, turn on strip_prefix in "+file+".")
	}
	if given.Metadata == "" && !given.lacksMetadata() {
		steps = append(steps,
			"Save the IdP's metadata as "+filepath.Join(filepath.Dir(file), defaultMetadata)+", or put its URL under idps.",
			"If you have no metadata, give the IdP's entity ID, login URL and certificate there, as the comment shows.")
	}
	printSection(p.stdout, "Next", append(steps, "Run `samlward check"+option+"`, then `samlward serve"+option+"`."))
	return nil
}
