package testbrowser

import (
	"bufio"
	"encoding/json"
	"os"
	"time"
)

// connection speaks the DevTools protocol over Chromium's debugging pipes:
// JSON messages, each ended by a zero byte.
type connection struct {
	commands, replies *os.File
	reader            *bufio.Reader
	lastID            int
	session           string
	onEvent           func(method string, params json.RawMessage)
}

type message struct {
	ID      int             `json:"id,omitempty"`
	Session string          `json:"sessionId,omitempty"`
	Method  string          `json:"method,omitempty"`
	Params  json.RawMessage `json:"params,omitempty"`
	Result  json.RawMessage `json:"result,omitempty"`
	Error   *protocolError  `json:"error,omitempty"`
}

type protocolError struct {
	Message string `json:"message"`
}

func (e *protocolError) Error() string { return e.Message }

// params are the arguments of one command.
type params map[string]any

// call sends a command and decodes its result, passing on the events before it.
func (c *connection) call(method string, arguments params, result any) error {
	c.lastID++
	encoded, _ := json.Marshal(arguments) // the callers' values are plain
	if arguments == nil {
		encoded = nil
	}
	command, _ := json.Marshal(message{ID: c.lastID, Session: c.session, Method: method, Params: encoded})
	if _, err := c.commands.Write(append(command, 0)); err != nil {
		return err
	}
	if err := c.replies.SetReadDeadline(time.Now().Add(90 * time.Second)); err != nil {
		return err
	}
	for {
		raw, err := c.reader.ReadBytes(0)
		if err != nil {
			return err
		}
		var reply message
		switch err := json.Unmarshal(raw[:len(raw)-1], &reply); {
		case err != nil:
			return err
		case reply.ID != c.lastID:
			c.onEvent(reply.Method, reply.Params)
		case reply.Error != nil:
			return reply.Error
		case result == nil:
			return nil
		default:
			return json.Unmarshal(reply.Result, result)
		}
	}
}
