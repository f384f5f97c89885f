package main

import (
	"context"
	"encoding/json"
	"log"
	"os"
	"time"

	"handfast/interop/go/member"
	"handfast/interop/go/testingv1"
)

type order struct {
	Number     int
	Target     target
	Kind, Text string
}

type outcome struct {
	Number int             `json:"number"`
	Note   *testingv1.Note `json:"note,omitempty"`
	Error  string          `json:"error,omitempty"`
}

// obey makes the calls that standard input asks for, side by side, and prints how each ended.
func obey(self *member.Member) {
	outcomes := make(chan outcome)
	go func() {
		for output := json.NewEncoder(os.Stdout); ; {
			if err := output.Encode(<-outcomes); err != nil {
				log.Fatal(err)
			}
		}
	}()

	clients := map[target]*client{}
	for input := json.NewDecoder(os.Stdin); input.More(); {
		var next order
		err := input.Decode(&next)
		if err == nil && clients[next.Target] == nil {
			clients[next.Target], err = dial(self, next.Target)
		}
		if err != nil {
			log.Fatal(err)
		}
		go func(to *client) { outcomes <- next.run(to) }(clients[next.Target])
	}
}

func (o order) run(to *client) outcome {
	ctx, cancel := context.WithTimeout(context.Background(), 30*time.Second)
	defer cancel()
	note, err := kinds[o.Kind](to, ctx, o.Text)
	if err != nil {
		return outcome{Number: o.Number, Error: err.Error()}
	}
	return outcome{Number: o.Number, Note: note}
}
