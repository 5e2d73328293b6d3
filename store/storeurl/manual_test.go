package storeurl_test

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/toolgate/toolgate/conformance"
	"github.com/toolgate/toolgate/store"
	"github.com/toolgate/toolgate/store/storeurl"
)

var errSpent = errors.New("already spent")

func spend(ctx context.Context) error {
	s, err := storeurl.Open(ctx, "sqlite:state.db", store.Options{})
	if err != nil {
		return err
	}
	defer s.Close()

	return s.Update(ctx, []string{"spent/42"}, func(tx *store.Tx) error {
		if _, spent := tx.Get("spent/42"); spent {
			return errSpent
		}
		tx.Put("spent/42", nil, time.Hour)
		return nil
	})
}

func TestATokenIsSpentOnce(t *testing.T) {
	t.Chdir(t.TempDir())
	if first, second := spend(t.Context()), spend(t.Context()); first != nil || !errors.Is(second, errSpent) {
		t.Errorf("got %v, then %v", first, second)
	}
}

func openEmpty(t *testing.T) store.Store {
	s, err := storeurl.Open(t.Context(), "memory:", store.Options{Timeout: time.Minute})
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func TestStore(t *testing.T) {
	conformance.Store(t, openEmpty)
}
