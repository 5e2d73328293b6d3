package foldertree

import (
	"math/rand/v2"
	"os"
	"slices"
	"testing"

	"github.com/toolgate/toolgate/internal/merkle"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestIndexFindsWhatAScanWould(t *testing.T) {
	s := Store(t.TempDir())
	random := rand.New(rand.NewPCG(1, 2))
	var keys []merkle.Key
	wantAll := func(when string) {
		t.Helper()
		for i := 0; i < len(keys); i += 37 {
			var want []int64
			for index, key := range keys {
				if key == keys[i] {
					want = append(want, int64(index))
				}
			}
			got, err := s.Find(t.Context(), keys[i])
			if err != nil || !slices.Equal(got, want) {
				t.Fatalf("%s, among %d: got %v, want %v: %v", when, len(keys), got, want, err)
			}
		}
	}
	for _, size := range []int{10, smallestBlock, 3*smallestBlock + 5, 5 * smallestBlock} {
		for len(keys) < size {
			key := merkle.Key(random.Uint64())
			if random.IntN(3) == 0 {
				key &= 0xf00000000000000f // many are equal, or differ only in bits that the index lacks
			}
			keys = append(keys, key)
		}
		places := make([]byte, size*placeBytes)
		for i, key := range keys {
			place{key: key}.put(places[i*placeBytes:])
		}
		check(t, s.saveState(state{Leaves: int64(size)}))
		check(t, s.extend(placesFile, 0, places))
		wantAll("before the index is made")
		check(t, s.updateIndex(int64(size)))
		wantAll("with the index")
	}

	files, err := os.ReadDir(s.indexPath(""))
	if err != nil || len(files) != 2 || files[0].Name() != "0+4096" || files[1].Name() != "4096+1024" {
		t.Fatalf("%v, %v", files, err)
	}
	places, err := s.open(placesFile)
	check(t, err)
	defer places.Close()
	if found, err := s.lookUp(places, block{4096, 1024}, keys[5000]); err != nil || !slices.Contains(found, 5000) {
		t.Errorf("the index is not what answers: %v, %v", found, err)
	}
	check(t, os.Truncate(s.indexPath("0+4096"), 100))
	wantAll("with an index that is cut short")
}
