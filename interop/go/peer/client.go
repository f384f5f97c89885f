package main

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"

	"github.com/spiffe/go-spiffe/v2/spiffeid"

	"handfast/interop/go/member"
	"handfast/interop/go/testingv1"
)

// target is one replica of a service.
type target struct {
	ID          spiffeid.ID
	GRPC, Notes string
}

// client sends a text by one kind of call, and gives what came back. It never retries.
type client struct {
	echo     testingv1.EchoClient
	https    *http.Client
	notesURL string
}

func dial(self *member.Member, api target) (*client, error) {
	channel, err := self.GRPCClient(api.GRPC, api.ID)
	if err != nil {
		return nil, err
	}
	echo := testingv1.NewEchoClient(channel)
	https := self.HTTPSClient(api.ID)
	return &client{echo, https, api.Notes}, nil
}

var kinds = map[string]func(*client, context.Context, string) (*testingv1.Note, error){
	"Say":     (*client).say,
	"Spell":   (*client).spell,
	"Collect": (*client).collect,
	"Talk":    (*client).talk,
	"POST":    (*client).post,
}

func (c *client) say(ctx context.Context, text string) (*testingv1.Note, error) {
	return c.echo.Say(ctx, &testingv1.Note{Text: text})
}

func (c *client) spell(ctx context.Context, text string) (*testingv1.Note, error) {
	stream, err := c.echo.Spell(ctx, &testingv1.Note{Text: text})
	if err != nil {
		return nil, err
	}
	return gather(stream.Recv)
}

func (c *client) collect(ctx context.Context, text string) (*testingv1.Note, error) {
	stream, err := c.echo.Collect(ctx)
	if err != nil {
		return nil, err
	}
	scatter(stream.Send, text)
	return stream.CloseAndRecv()
}

func (c *client) talk(ctx context.Context, text string) (*testingv1.Note, error) {
	stream, err := c.echo.Talk(ctx)
	if err != nil {
		return nil, err
	}
	go func() {
		scatter(stream.Send, text)
		stream.CloseSend()
	}()
	return gather(stream.Recv)
}

// scatter sends a note for each letter. Why a send failed is for the receiving side to tell.
func scatter(send func(*testingv1.Note) error, text string) {
	for _, letter := range text {
		if send(&testingv1.Note{Text: string(letter)}) != nil {
			return
		}
	}
}

func (c *client) post(ctx context.Context, text string) (*testingv1.Note, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, c.notesURL, strings.NewReader(text))
	if err != nil {
		return nil, err
	}
	response, err := c.https.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err != nil {
		return nil, err
	}
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("%d %s", response.StatusCode, body)
	}
	note := &testingv1.Note{}
	return note, json.Unmarshal(body, note)
}
