package smsf

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"reflect"
	"slices"
	"strings"

	jsonpatch "github.com/evanphx/json-patch/v5"

	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/nfs/internal/peers"
)

// maxPatchItems bounds the work of one patch, since each item rewrites the document.
const maxPatchItems = 64

// patch modifies a context (TS 29.540 5.2.2.2.3).
func (s *smsf) patch(ctx context.Context, req *sbi.Message, supi string) *sbi.Message {
	features, refusal := queryFeatures(req)
	if refusal != nil {
		return refusal
	}
	var items []model.Verbatim[model.PatchItem]
	if refusal := s.options.Reader.As(req, sbi.MediaJSONPatch, &items); refusal != nil {
		return refusal
	}
	operations, problem := readPatch(items)
	if problem != nil {
		return problem.Response()
	}
	var discarded []model.ReportItem
	before, after, err := s.change(ctx, req.Header, supi, func(old *subscriber) (*subscriber, error) {
		if old == nil {
			return nil, noContext()
		}
		if err := checkIfMatch(req, old); err != nil {
			return nil, err
		}
		var document []byte
		if document, discarded, problem = applyPatch(old.document, operations); problem != nil {
			return nil, problem
		}
		patched, err := s.checkPatched(document, supi)
		if err != nil {
			return nil, err
		}
		return withDocument(req, old, patched), nil
	})
	if err == nil {
		err = s.activated(ctx, supi, before, after)
	}
	if err != nil {
		return s.m.Fail(req, err)
	}
	s.metrics.contexts.WithLabelValues("updated").Inc()
	switch {
	case len(discarded) == 0:
		return tagged(&sbi.Message{Status: http.StatusNoContent}, after)
	case features.Has(featurePatchReport), features == "" && after.data().SupportedFeatures.Has(featurePatchReport):
		return tagged(model.NewResponse(http.StatusOK, model.PatchResult{Report: discarded}), after)
	}
	return contextResponse(http.StatusOK, after)
}

func queryFeatures(req *sbi.Message) (model.SupportedFeatures, *sbi.Message) {
	const name = "supported-features"
	value, refusal := peers.Query(req, name)
	features := model.SupportedFeatures(value)
	if err := features.Validate(); err != nil {
		refusal = sbi.Problemf(http.StatusBadRequest, "OPTIONAL_QUERY_PARAM_INCORRECT", "%s %v", name, err).
			WithParam("query: "+name, err.Error()).Response()
	}
	return features, refusal
}

// operation is one item of a patch.
type operation struct {
	model.PatchItem
	patch jsonpatch.Patch
}

func readPatch(items []model.Verbatim[model.PatchItem]) ([]operation, *sbi.Problem) {
	if len(items) == 0 || len(items) > maxPatchItems {
		return nil, sbi.Problemf(http.StatusBadRequest, sbi.CauseInvalidMsgFormat, "a patch must have from 1 to %d operations", maxPatchItems)
	}
	operations := make([]operation, len(items))
	for i, item := range items {
		if problem := checkPatchItem(i, item); problem != nil {
			return nil, problem
		}
		patch, err := jsonpatch.DecodePatch(slices.Concat([]byte("["), item.Text, []byte("]")))
		if err != nil {
			return nil, sbi.Problemf(http.StatusBadRequest, sbi.CauseInvalidMsgFormat, "operation %d does not follow RFC 6902", i)
		}
		operations[i] = operation{item.Value, patch}
	}
	return operations, nil
}

// checkPatchItem demands what RFC 6902 section 4 does beyond the schema.
func checkPatchItem(index int, item model.Verbatim[model.PatchItem]) *sbi.Problem {
	fault := func(cause, name, reason string) *sbi.Problem {
		pointer := fmt.Sprintf("/%d/%s", index, name)
		return sbi.Problemf(http.StatusBadRequest, cause, "%s %s", pointer, reason).WithParam(pointer, reason)
	}
	needs, known := map[string]string{"add": "value", "replace": "value", "test": "value", "move": "from", "copy": "from", "remove": "path"}[item.Value.Op]
	_, present := membersOf(item.Text)[needs]
	switch {
	case !known:
		return fault(sbi.CauseMandatoryIEIncorrect, "op", "must be add, remove, replace, move, copy or test")
	case !present:
		return fault(sbi.CauseMandatoryIEMissing, needs, "is missing")
	case !isPointer(item.Value.Path):
		return fault(sbi.CauseMandatoryIEIncorrect, "path", "must be a JSON Pointer")
	case needs == "from" && !isPointer(item.Value.From):
		return fault(sbi.CauseMandatoryIEIncorrect, "from", "must be a JSON Pointer")
	}
	return nil
}

var (
	pointerEscapes = strings.NewReplacer("~0", "", "~1", "")
	unescapeName   = strings.NewReplacer("~1", "/", "~0", "~")
)

func isPointer(s string) bool {
	return s == "" || s[0] == '/' && !strings.Contains(pointerEscapes.Replace(s), "~")
}

// attributeOf returns the top-level attribute that a pointer lies in.
func attributeOf(pointer string) string {
	name, _, _ := strings.Cut(strings.TrimPrefix(pointer, "/"), "/")
	return unescapeName.Replace(name)
}

var schemaAttributes = func() (names []string) {
	for field := range reflect.TypeFor[model.UeSmsContextData]().Fields() {
		name, _, _ := strings.Cut(field.Tag.Get("json"), ",")
		names = append(names, name)
	}
	return names
}()

// applyPatch applies all operations or none (RFC 6902), but for those on an
// attribute that neither the schema nor the document has, which are discarded
// (TS 29.500 5.2.7.2). A test is a condition on the others, and never is.
func applyPatch(document []byte, operations []operation) (patched []byte, discarded []model.ReportItem, problem *sbi.Problem) {
	stored := membersOf(document)
	for i, op := range operations {
		name := attributeOf(op.Path)
		if op.Op != "test" && op.Path != "" && stored[name] == nil && !slices.Contains(schemaAttributes, name) {
			reason := fmt.Sprintf("the attribute is unknown (failed operation index= %d)", i)
			discarded = append(discarded, model.ReportItem{Path: op.Path, Reason: reason})
		} else if document, problem = op.apply(document, stored["supi"]); problem != nil {
			return nil, nil, problem.WithParam(op.Path, fmt.Sprintf("failed operation index= %d", i))
		}
	}
	if len(discarded) == len(operations) {
		return nil, nil, noAttribute().WithParam(discarded[0].Path, discarded[0].Reason)
	}
	return document, discarded, nil
}

func (op operation) apply(document []byte, supi json.RawMessage) ([]byte, *sbi.Problem) {
	// With the library's defaults, an index of -1 would be the last item.
	patched, err := op.patch.ApplyWithOptions(document, &jsonpatch.ApplyOptions{AccumulatedCopySizeLimit: maxDocument})
	switch {
	case err != nil && op.Op == "test":
		return nil, unprocessable("a test operation does not hold")
	case errors.Is(err, jsonpatch.ErrMissing), errors.Is(err, jsonpatch.ErrInvalidIndex):
		return nil, noAttribute()
	case err != nil:
		return nil, unprocessable("an operation cannot be applied to this context")
	case len(patched) > maxDocument:
		return nil, unprocessable(fmt.Sprintf("a UE context may have %d bytes at most", maxDocument))
	case !sameString(membersOf(patched)["supi"], supi):
		return nil, sbi.Problemf(http.StatusForbidden, sbi.CauseModificationNotAllowed, "the SUPI of a context cannot be changed")
	}
	return patched, nil
}

func sameString(a, b json.RawMessage) bool {
	var first, second string
	return json.Unmarshal(a, &first) == nil && json.Unmarshal(b, &second) == nil && first == second
}

// checkPatched holds the result of a patch to the rules of a PUT.
func (s *smsf) checkPatched(document []byte, supi string) (*ueContext, error) {
	var patched ueContext
	problem := s.options.Reader.Decode(document, &patched)
	if problem == nil {
		problem = normalise(&patched, supi)
	}
	if problem == nil {
		return &patched, nil
	}
	refusal := unprocessable("the patched context would be invalid: " + problem.Detail)
	refusal.InvalidParams = problem.InvalidParams
	return nil, refusal
}

// noAttribute has no cause: CONTEXT_NOT_FOUND would say that the context is gone.
func noAttribute() *sbi.Problem {
	return sbi.Problemf(http.StatusNotFound, "", "the attribute to be modified cannot be found")
}

func unprocessable(detail string) *sbi.Problem {
	return sbi.Problemf(http.StatusUnprocessableEntity, "", "%s", detail)
}
