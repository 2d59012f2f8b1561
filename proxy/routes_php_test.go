package proxy_test

import (
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"testing"

	"github.com/samlward/samlward/internal/refusal"
	"github.com/samlward/samlward/internal/test/gatewaytest"
	"github.com/samlward/samlward/internal/test/testenv"
)

// printMethod picks a request's method as Symfony and Laravel do.
const printMethod = `<?php echo 'PHP runs ', $_GET['_method'] ?? $_SERVER['REQUEST_METHOD'];`

func TestAPostThatPHPRunsAsADeleteMeetsTheRuleForDelete(t *testing.T) {
	script := filepath.Join(t.TempDir(), "index.php")
	if err := os.WriteFile(script, []byte(printMethod), 0o600); err != nil {
		t.Fatal(err)
	}
	address := "127.0.0.1:" + strconv.Itoa(testenv.FreePort(t))
	testenv.Start(t, exec.Command(testenv.Program(t, "php", "php-cli"), "-n", "-S", address, "-t", filepath.Dir(script), script))
	testenv.AwaitListener(t, address)

	site := gatewaytest.Start(t, "upstream: http://"+address+"\nroutes: [{path: /items/, methods: [DELETE], require: {groups: [admins]}}]")
	admin := site.SignedIn("alice", with("groups", "admins"))
	user := site.SignedIn("bob")
	user.Do(http.MethodPost, "/items/1?method=DELETE", "").Want(http.StatusOK, "PHP runs POST")
	for _, name := range []string{"+_method", "_method", ".method", "%20.method", "_method%00x"} {
		target := "/items/1?" + name + "=DELETE"
		admin.Do(http.MethodPost, target, "").Want(http.StatusOK, "PHP runs DELETE")
		user.Do(http.MethodPost, target, "").WantRefusal(refusal.AccessDenied)
	}
}
