package lazyctx

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"
)

func TestEndsAsAContextDoes(t *testing.T) {
	type key struct{}
	for name, c := range map[string]struct {
		end  func(ctx *Context, cancelParent func())
		want error
	}{
		"cancel":   {func(ctx *Context, _ func()) { ctx.Cancel() }, context.Canceled},
		"parent":   {func(_ *Context, cancelParent func()) { cancelParent() }, context.Canceled},
		"deadline": {func(*Context, func()) { time.Sleep(time.Second) }, context.DeadlineExceeded},
	} {
		for _, watched := range []bool{false, true} {
			synctest.Test(t, func(t *testing.T) {
				parent, cancelParent := context.WithCancel(context.WithValue(t.Context(), key{}, 1))
				defer cancelParent()
				ctx, deadline := new(Context), time.Now().Add(time.Second)
				ctx.Init(parent, deadline)
				defer ctx.Cancel()
				var child context.Context = ctx
				if watched {
					var cancel func()
					child, cancel = context.WithTimeout(ctx, time.Hour)
					defer cancel()
				}
				if got, _ := child.Deadline(); child.Err() != nil || child.Value(key{}) != 1 || !got.Equal(deadline) {
					t.Fatalf("%s: at first it has %v, %v and %v", name, child.Err(), child.Value(key{}), got)
				}
				c.end(ctx, cancelParent)
				synctest.Wait()
				if !errors.Is(child.Err(), c.want) || !errors.Is(context.Cause(ctx), c.want) {
					t.Errorf("%s: got %v and %v", name, child.Err(), context.Cause(ctx))
				}
				<-child.Done()
			})
		}
	}
}

func TestTheEarlierDeadlineCounts(t *testing.T) {
	parent, cancel := context.WithTimeout(t.Context(), time.Hour)
	defer cancel()
	want, _ := parent.Deadline()
	for _, own := range []time.Time{{}, want.Add(time.Hour)} {
		var ctx Context
		ctx.Init(parent, own)
		if got, ok := ctx.Deadline(); !ok || !got.Equal(want) {
			t.Errorf("with %v of its own: got %v", own, got)
		}
	}
}

func TestTheFirstEndStandsThoughNobodyHasLooked(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		parent, cancelParent := context.WithCancelCause(t.Context())
		var early, late Context
		early.Init(parent, time.Now().Add(time.Second))
		late.Init(t.Context(), time.Now().Add(time.Second))
		early.Cancel()
		time.Sleep(time.Minute)
		cancelParent(errors.New("too late"))
		late.Cancel()
		if !errors.Is(early.Err(), context.Canceled) || !errors.Is(context.Cause(&early), context.Canceled) {
			t.Errorf("cancelled first: got %v and %v", early.Err(), context.Cause(&early))
		}
		if !errors.Is(late.Err(), context.DeadlineExceeded) {
			t.Errorf("cancelled after its deadline: got %v", late.Err())
		}
	})
}
