package openapitest

import (
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/getkin/kin-openapi/openapi3"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

type operation struct {
	node
	parameters []node
	// isCallback is set where the URI is the consumer's own affair.
	isCallback bool
}

// operation finds a request's operation. Of the paths that match, the one with
// the fewest variables wins.
func (l *library) operation(req *sbi.Message) (operation, error) {
	file := fileOfAPI[apiOf(req)]
	if file == "" {
		return operation{}, errors.New("no file is known for this API")
	}
	document := l.open(file)
	_, base, _ := strings.Cut(document.at("servers").items()[0].at("url").text(), "}")
	path, _ := sbi.SplitPath(req.Path)
	var best operation
	fewest := len(path)
	for template, item := range document.at("paths").members() {
		op, variables := item.at(strings.ToLower(req.Method)), strings.Count(template, "{")
		if op.exists() && variables < fewest && matches(base+template, path) {
			best, fewest = operation{node: op, parameters: append(item.at("parameters").items(), op.at("parameters").items()...)}, variables
		}
	}
	if !best.exists() {
		return best, fmt.Errorf("%s has no such operation", file)
	}
	return best, nil
}

func matches(template, path string) bool {
	return slices.EqualFunc(strings.Split(template, "/"), strings.Split(path, "/"), func(want, got string) bool {
		return want == got || strings.HasPrefix(want, "{") && got != ""
	})
}

func (l *library) callback(api, name string) (operation, error) {
	for _, item := range l.open(fileOfAPI[api]).at("paths").members() {
		for _, op := range item.members() {
			for _, target := range op.at("callbacks", name).members() {
				return operation{node: target.at("post"), isCallback: true}, nil
			}
		}
	}
	return operation{}, errors.New("there is no such callback")
}

func (l *library) checkRequest(op operation, req *sbi.Message) error {
	body := l.follow(op.at("requestBody"))
	if len(req.Body) == 0 && body.at("required").text() == "true" {
		return errors.New("request: the body is missing")
	}
	err := l.checkBody(body.at("content"), req, openapi3.VisitAsRequest())
	if err == nil && !op.isCallback {
		err = l.checkQuery(op, req)
	}
	if err != nil {
		return fmt.Errorf("request: %w", err)
	}
	return nil
}

// checkQuery checks the names of the query's parameters, and values that are JSON.
func (l *library) checkQuery(op operation, req *sbi.Message) error {
	_, text := sbi.SplitPath(req.Path)
	query, err := url.ParseQuery(text)
	for _, p := range op.parameters {
		p = l.follow(p)
		name, schema := p.at("name").text(), p.at("content", sbi.MediaJSON, "schema")
		switch {
		case p.at("in").text() != "query":
			continue
		case !query.Has(name) && p.at("required").text() == "true":
			err = errors.Join(err, fmt.Errorf("the query lacks %s", name))
		case query.Has(name) && schema.exists():
			err = errors.Join(err, checkJSON(l.schema(schema), []byte(query.Get(name))))
		}
		query.Del(name)
	}
	for name := range query {
		err = errors.Join(err, fmt.Errorf("the query parameter %s is unknown", name))
	}
	return err
}

func (l *library) checkResponse(op operation, resp *sbi.Message) error {
	if resp == nil {
		return nil
	}
	declared := op.at("responses", strconv.Itoa(resp.Status))
	if !declared.exists() && resp.Status >= 400 {
		// Any operation may give the common errors (TS 29.500 5.2.7.1).
		declared = l.lookUp("TS29571_CommonData.yaml", "#/components/responses/400")
	}
	if !declared.exists() {
		return fmt.Errorf("response: status %d is not declared", resp.Status)
	}
	declared = l.follow(declared)
	var err error
	for name, header := range declared.at("headers").members() {
		if l.follow(header).at("required").text() == "true" && resp.Header.Get(strings.ToLower(name)) == "" {
			err = errors.Join(err, fmt.Errorf("the header %s is missing", name))
		}
	}
	content := declared.at("content")
	if resp.Status >= 400 && !content.exists() {
		content = l.lookUp("TS29571_CommonData.yaml", "#/components/responses/400/content")
	}
	if len(resp.Body) == 0 && content.exists() && resp.Succeeded() {
		err = errors.Join(err, errors.New("the body is missing"))
	}
	if err = errors.Join(err, l.checkBody(content, resp, openapi3.VisitAsResponse())); err != nil {
		return fmt.Errorf("response %d: %w", resp.Status, err)
	}
	return nil
}
