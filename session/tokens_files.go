package session

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/samlward/samlward/internal/textfile"
	"github.com/samlward/samlward/session/internal/store"
)

const tokenFileFormat = 1

// tokenFiles is a memory store whose content survives a restart, in one file for each key.
// Reading never touches the disk. The folder is made only when first needed, so a gateway
// whose users have no tokens can run on a read-only disk.
type tokenFiles struct {
	tokenStore
	// dir is empty to keep nothing.
	dir string
	now func() time.Time

	mu sync.Mutex
	// files holds what is on disk, by key.
	files map[string]tokenFile
}

// tokenFile is the content of one file: a value, or the members of a set.
type tokenFile struct {
	Format  int                  `json:"format"`
	Key     string               `json:"key"`
	Expires time.Time            `json:"expires"`
	Value   []byte               `json:"value,omitempty"`
	Members map[string]time.Time `json:"members,omitempty"`
}

func openTokenFiles(dir string, memoryLimit int, now func() time.Time) (*tokenFiles, error) {
	f := &tokenFiles{tokenStore: store.NewMemory(memoryLimit, now), dir: dir, now: now, files: map[string]tokenFile{}}
	if dir == "" {
		return f, nil
	}
	entries, err := os.ReadDir(dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("the access tokens cannot be read: %w", err)
	}
	for _, entry := range entries {
		if !strings.HasPrefix(entry.Name(), "token") || filepath.Ext(entry.Name()) != ".json" {
			continue
		}
		path := filepath.Join(dir, entry.Name())
		if err := f.restore(path); err != nil {
			return nil, fmt.Errorf("%s cannot be read; if you delete it, at most one user's access tokens stop working: %w", path, err)
		}
	}
	return f, nil
}

// restore reads one file into memory.
func (f *tokenFiles) restore(path string) error {
	text, err := textfile.Read(path)
	if err != nil {
		return err
	}
	var file tokenFile
	if err := json.Unmarshal(text, &file); err != nil {
		return err
	}
	// A copy under another name would outlive the revocation of its token.
	if file.Format != tokenFileFormat || f.pathOf(file.Key) != path {
		return errors.New("it has been renamed, or is in a format that this version does not know")
	}
	f.files[file.Key] = file
	ctx := context.Background()
	if ttl := file.Expires.Sub(f.now()); ttl > 0 && file.Value != nil {
		return f.tokenStore.Put(ctx, file.Key, file.Value, ttl)
	}
	for name, until := range file.Members {
		if err := f.tokenStore.Enlist(ctx, file.Key, store.Member{Name: name, Until: until}); err != nil {
			return err
		}
	}
	return nil
}

// pathOf returns the path of a key's file. The name has no colon, which Windows does not allow.
func (f *tokenFiles) pathOf(key string) string {
	return filepath.Join(f.dir, strings.ReplaceAll(key, ":", "-")+".json")
}

// write puts a file on disk, or deletes it if it has expired.
func (f *tokenFiles) write(file tokenFile) error {
	if !file.Expires.After(f.now()) {
		return f.delete(file.Key)
	}
	file.Format = tokenFileFormat
	if f.dir != "" {
		text, err := json.Marshal(file)
		if err == nil {
			err = textfile.Replace(f.pathOf(file.Key), append(text, '\n'), 0o600)
		}
		if err != nil {
			return fmt.Errorf("access tokens cannot be kept in data_dir: %w", err)
		}
		f.syncDir()
	}
	f.files[file.Key] = file
	return nil
}

func (f *tokenFiles) delete(key string) error {
	if _, exists := f.files[key]; exists && f.dir != "" {
		if err := os.Remove(f.pathOf(key)); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return fmt.Errorf("an access token cannot be removed from data_dir: %w", err)
		}
		f.syncDir()
	}
	delete(f.files, key)
	return nil
}

// syncDir writes the folder's entries to disk, so that a power cut cannot undo a revocation. Some systems cannot sync a
// folder.
func (f *tokenFiles) syncDir() {
	if dir, err := os.Open(f.dir); err == nil {
		_ = dir.Sync()
		_ = dir.Close()
	}
}

// sweep deletes the files that have expired.
func (f *tokenFiles) sweep() {
	f.mu.Lock()
	defer f.mu.Unlock()
	for key, file := range f.files {
		if !file.Expires.After(f.now()) {
			_ = f.delete(key) // it opens nothing, and the next sweep tries again
		}
	}
}

// Put implements tokenStore. Memory comes first, so that the disk holds no more than a restart can load.
func (f *tokenFiles) Put(ctx context.Context, key string, value []byte, ttl time.Duration) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if err := f.tokenStore.Put(ctx, key, value, ttl); err != nil {
		return err
	}
	return f.write(tokenFile{Key: key, Value: value, Expires: f.now().Add(ttl)})
}

// Replace implements tokenStore.
func (f *tokenFiles) Replace(ctx context.Context, key string, value []byte) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	file, exists := f.files[key]
	if !exists {
		return nil
	}
	file.Value = value
	if err := f.write(file); err != nil {
		return err
	}
	return f.tokenStore.Replace(ctx, key, value)
}

// Remove implements tokenStore. The disk comes first, so that a revocation that a
// restart would undo is reported as failed, also when it is tried again.
func (f *tokenFiles) Remove(ctx context.Context, key string) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if err := f.delete(key); err != nil {
		return err
	}
	return f.tokenStore.Remove(ctx, key)
}

// Enlist implements tokenStore.
func (f *tokenFiles) Enlist(ctx context.Context, set string, member store.Member) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	members := f.membersWithout(set, nil)
	members[member.Name] = member.Until
	if err := f.writeSet(set, members); err != nil {
		return err
	}
	return f.tokenStore.Enlist(ctx, set, member)
}

// Delist implements tokenStore.
func (f *tokenFiles) Delist(ctx context.Context, set string, names ...string) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if err := f.writeSet(set, f.membersWithout(set, names)); err != nil {
		return err
	}
	return f.tokenStore.Delist(ctx, set, names...)
}

// membersWithout copies a set, leaving out the names and whatever has expired.
func (f *tokenFiles) membersWithout(set string, names []string) map[string]time.Time {
	members := map[string]time.Time{}
	for name, until := range f.files[set].Members {
		if until.After(f.now()) && !slices.Contains(names, name) {
			members[name] = until
		}
	}
	return members
}

func (f *tokenFiles) writeSet(set string, members map[string]time.Time) error {
	file := tokenFile{Key: set, Members: members}
	for _, until := range members {
		if until.After(file.Expires) {
			file.Expires = until
		}
	}
	return f.write(file)
}
