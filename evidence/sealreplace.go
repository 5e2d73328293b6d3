package evidence

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"

	"github.com/toolgate/toolgate/internal/durable"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/session"
)

// checkPlaces refuses the names that no pack of a seal may take, even by force.
func checkPlaces(first string, parts int) error {
	for part := 1; part <= parts; part++ {
		if err := durable.CheckSealPlace(partPath(first, part)); err != nil {
			return err
		}
	}
	return nil
}

// checkNothingIsLost refuses a seal that would replace a file which it does not
// hold. An earlier seal is of use only whole, so its further packs count too.
func checkNothingIsLost(seal *Seal, segments []session.Segment, opts SealOptions) error {
	parts := len(seal.Packs)
	for part := 1; part <= parts; part++ {
		path := partPath(seal.Packs[0].Path, part)
		info, err := os.Stat(path)
		if errors.Is(err, fs.ErrNotExist) && part > len(seal.Packs) {
			return nil // the earlier seal is not whole anyway
		}
		if errors.Is(err, fs.ErrNotExist) || err == nil && info.Size() == 0 {
			continue
		}
		old, err := readEarlierPack(path, opts)
		if err == nil {
			err = old.checkHeldBy(seal, part, segments, opts.Attachments)
		}
		if err != nil {
			// Not wrapped: a fault in the old file is no fault in the log.
			return fmt.Errorf("%s: %w, and %s", path, fs.ErrExist, err.Error())
		}
		parts = max(parts, old.Parts)
	}
	return nil
}

// An earlierPack is what a seal's pack says that it holds.
type earlierPack struct {
	SealPart
	attachments []string
}

func readEarlierPack(path string, opts SealOptions) (earlierPack, error) {
	p, err := pack.OpenFile(path, pack.Options{Limits: opts.Limits})
	if err != nil {
		return earlierPack{}, fmt.Errorf("it is no sound seal: %w", err)
	}
	defer p.Close()
	part, err := readPart(p, path)
	if err != nil {
		return earlierPack{}, fmt.Errorf("it is no sound seal: %w", err)
	}
	old := earlierPack{SealPart: part.SealPart}
	for _, entry := range p.Manifest.Contents {
		own := entry.Path == pack.RunPayloadPath || entry.Path == pack.RunpackPath || strings.HasPrefix(entry.Path, sealFolder)
		if !own {
			old.attachments = append(old.attachments, entry.Path)
		}
	}
	return old, nil
}

// checkHeldBy says what a new seal lacks of the pack that stands in the place of that part.
func (old earlierPack) checkHeldBy(seal *Seal, part int, segments []session.Segment, attachments []pack.Attachment) error {
	switch {
	case old.Span.LogID != seal.LogID:
		return fmt.Errorf("it seals %d calls of another log", old.Span.Calls)
	case old.Part != part:
		return fmt.Errorf("it is pack %d of another seal", old.Part)
	case old.Span.FirstSegment < seal.FirstSegment:
		return fmt.Errorf("it holds segment %d, while the new seal starts at segment %d", old.Span.FirstSegment, seal.FirstSegment)
	case old.Span.FirstSegment == seal.FirstSegment && old.FromLine < seal.FromLine:
		return errors.New("it holds records from before the new seal starts")
	case old.Span.LastSegment > seal.LastSegment || old.Span.LastSegment < seal.FirstSegment:
		return fmt.Errorf("it holds segment %d, which the new seal lacks", old.Span.LastSegment)
	}
	for _, name := range old.attachments {
		if !slices.ContainsFunc(attachments, func(a pack.Attachment) bool { return a.Path == name }) {
			return fmt.Errorf("it has the attachment %q, which the new seal lacks", name)
		}
	}

	// A line's chain commits to all before it, so finding the old head is enough.
	held, err := holdsLine(segments[old.Span.LastSegment-seal.FirstSegment], old.Span.Head)
	if held || err != nil {
		return err
	}
	return errors.New("it holds records that the log no longer has")
}
