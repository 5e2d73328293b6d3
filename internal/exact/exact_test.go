package exact_test

import (
	"fmt"
	"math/big"
	"testing"

	"pgregory.net/rapid"

	"github.com/toolgate/toolgate/internal/exact"
	"github.com/toolgate/toolgate/internal/testkit/gen"
)

func Example() {
	fmt.Println(exact.Equal([]byte(`{"a":[1.0,"\u0078"]}`), []byte(`{"a": [1e0, "x"]}`)), exact.Equal([]byte("9007199254740993"), []byte("9007199254740992")))
	// Output: true false
}

func TestCompareAgreesWithBigRat(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		a, b := gen.Number().Draw(t, "a"), gen.Number().Draw(t, "b")
		x, _ := exact.ParseNumber(a)
		y, _ := exact.ParseNumber(b)
		p, _ := new(big.Rat).SetString(a)
		q, _ := new(big.Rat).SetString(b)
		if x.Compare(y) != p.Cmp(q) || (x == y) != (p.Cmp(q) == 0) {
			t.Fatalf("%s against %s: got %d, want %d", a, b, x.Compare(y), p.Cmp(q))
		}
	})
}

func FuzzParseNumber(f *testing.F) {
	for _, seed := range []string{"-0.0", "120.050e-3", "1e99", "1e-99", "1.", "--1", "1e99999999999"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if n, ok := exact.ParseNumber(text); ok {
			if again, ok := exact.ParseNumber(n.String()); ok && again != n {
				t.Errorf("%s is spelled %s, which is another number", text, n)
			}
		}
	})
}
