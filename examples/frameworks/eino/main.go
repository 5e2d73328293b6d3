// Command eino is a shop's support agent on Eino, behind a Guard.
// A trainee's refund is refused, and the model opens a ticket instead. Another
// user's waits for approval, across a restart. adapter.go is the part to copy.
//
// The model is scripted, unless OPENAI_API_KEY is set.
package main

import (
	"context"
	_ "embed"
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/store"
	"github.com/toolgate/toolgate/store/sqlite"
)

//go:embed policy.yaml
var policyText []byte

func main() {
	dir, err := os.MkdirTemp("", "shop")
	if err != nil {
		log.Fatal(err)
	}
	err = demo(context.Background(), dir, os.Getenv("OPENAI_API_KEY"))
	os.RemoveAll(dir)
	if err != nil {
		log.Fatal(err)
	}
}

func demo(ctx context.Context, dir, apiKey string) error {
	err := serve(ctx, dir, apiKey, func(a *agent, _ toolgate.Inbox) error {
		for _, user := range []string{"bob", "ann"} {
			session := "chat-of-" + user
			got, err := a.ask(as(ctx, user, session), session, "Look up order A1, and refund 40000 cents of it.")
			if err != nil {
				return err
			}
			fmt.Printf("%s: %s\n", user, got)
		}
		return nil
	})
	if err != nil {
		return err
	}

	fmt.Println("The service restarts.")
	return serve(ctx, dir, apiKey, func(a *agent, inbox toolgate.Inbox) error {
		requests, err := inbox.Pending(ctx)
		if err != nil {
			return err
		}
		for _, request := range requests {
			call := request.Question
			fmt.Printf("carol approves %s %s for %s.\n", call.Tool, call.Args, call.Identity)
			if _, err := inbox.Resolve(ctx, request.ID, toolgate.Answer{State: toolgate.ApprovalGranted, By: "carol"}); err != nil {
				return err
			}
			got, err := a.resume(as(ctx, call.Identity, call.Session), call.Session)
			if err != nil {
				return err
			}
			fmt.Printf("%s: %s\n", call.Identity, got)
		}
		return nil
	})
}

// as names the user of a request. A service takes both from its own sign-in.
func as(ctx context.Context, user, session string) context.Context {
	return toolgate.ContextWith(ctx, toolgate.WithIdentity(user), toolgate.WithSession(session))
}

// serve is one life of the service. Only what is in dir outlasts it.
func serve(ctx context.Context, dir, apiKey string, work func(*agent, toolgate.Inbox) error) error {
	policy, err := gate.ParsePolicy(policyText)
	if err != nil {
		return err
	}
	state, err := sqlite.Open(ctx, filepath.Join(dir, "state.db"), store.Options{})
	if err != nil {
		return err
	}
	defer state.Close()
	guard, err := toolgate.New(policy, toolgate.Options{Store: state, Workspace: dir, PauseForApproval: true})
	if err != nil {
		return err
	}
	a, err := shopAgent(ctx, guard, apiKey, folder(dir))
	if err == nil {
		err = work(a, guard.Inbox())
	}
	return errors.Join(err, guard.Close())
}
