package clientproc

import (
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"testing"
)

const ownFlag = "--print-session"

func TestMain(m *testing.M) {
	if os.Args[len(os.Args)-1] != ownFlag {
		os.Exit(m.Run())
	}
	fmt.Println(Session(ownFlag))
}

func output(t *testing.T, name string, args ...string) string {
	t.Helper()
	out, err := exec.Command(name, args...).Output()
	if err != nil {
		t.Fatal(err)
	}
	return string(out)
}

func TestChildrenShareTheirClientsSession(t *testing.T) {
	self, err := inspect(os.Getpid())
	if err != nil || self.started == "" || self.parent != os.Getppid() {
		t.Fatalf("got %+v, error %v", self, err)
	}
	want := fmt.Sprintf("client-%d-%s <nil>\n", os.Getpid(), self.started)
	if got := output(t, os.Args[0], ownFlag); got != want {
		t.Errorf("a child got %q, want %q", got, want)
	}
	if runtime.GOOS == "windows" {
		return
	}
	// The last command keeps the shell from becoming its child.
	if got := output(t, "sh", "-c", `"$0" `+ownFlag+"; true", os.Args[0]); got != want {
		t.Errorf("a child behind a launcher got %q, want %q", got, want)
	}
	if runtime.GOOS == "linux" {
		t.Setenv("FLAG", ownFlag)
		if got := output(t, "sh", "-c", `"$0" $FLAG; true`, os.Args[0]); got == want || !strings.HasPrefix(got, "client-") {
			t.Errorf("the child of a script that is a client itself got %q", got)
		}
	}
}
