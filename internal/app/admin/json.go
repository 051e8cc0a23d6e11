package admin

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"

	"github.com/valyala/fasthttp"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// WriteJSON answers with a value as JSON.
func WriteJSON(ctx *fasthttp.RequestCtx, status int, value any) {
	body, err := json.Marshal(value)
	if err != nil {
		Fail(ctx, fasthttp.StatusInternalServerError, "cannot encode the answer: %v", err)
		return
	}
	ctx.SetStatusCode(status)
	ctx.SetContentType(sbi.MediaJSON)
	ctx.SetBody(append(body, '\n'))
}

// WriteProblem answers with a ProblemDetails.
func WriteProblem(ctx *fasthttp.RequestCtx, problem *sbi.Problem) {
	WriteJSON(ctx, problem.Status, problem)
	ctx.SetContentType(sbi.MediaProblem)
}

// Fail answers with a ProblemDetails whose detail is formatted as by fmt.Sprintf.
func Fail(ctx *fasthttp.RequestCtx, status int, format string, args ...any) {
	WriteProblem(ctx, sbi.Problemf(status, "", format, args...))
}

// Failed answers with err, if there is one: as it is if it is an *sbi.Problem, and else with status.
func Failed(ctx *fasthttp.RequestCtx, status int, err error) bool {
	if problem, ok := errors.AsType[*sbi.Problem](err); ok {
		WriteProblem(ctx, problem)
	} else if err != nil {
		Fail(ctx, status, "%v", err)
	}
	return err != nil
}

// ReadJSON decodes the body into a struct, whatever its Content-Type, so that
// a plain `curl -d` works. Where it cannot, it answers 400 and returns false.
func ReadJSON(ctx *fasthttp.RequestCtx, into any) bool {
	decoder := json.NewDecoder(bytes.NewReader(ctx.PostBody()))
	decoder.DisallowUnknownFields()
	err := decoder.Decode(into)
	if mismatch, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		Fail(ctx, fasthttp.StatusBadRequest, "the body cannot have a JSON %s at %q", mismatch.Value, "."+mismatch.Field)
	} else if errors.Is(err, io.EOF) {
		Fail(ctx, fasthttp.StatusBadRequest, "the body is empty; send a JSON object")
	} else if err != nil {
		Fail(ctx, fasthttp.StatusBadRequest, "the body is not the JSON object that this path takes: %v", err)
	} else if _, err := decoder.Token(); !errors.Is(err, io.EOF) {
		Fail(ctx, fasthttp.StatusBadRequest, "the body goes on after its JSON object")
	} else {
		return true
	}
	return false
}
