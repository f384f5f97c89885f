package main

import (
	"crypto/tls"
	"encoding/json"
	"fmt"
	"net/http"
	"sync"
	"time"

	"github.com/gorilla/websocket"
)

// A hub is one room. Each client has a goroutine that writes its messages one by one, and each frame is built once.
type hub struct {
	sync.Mutex
	outboxes map[chan *websocket.PreparedMessage]bool
	posted   int
}

func hubRole() {
	answer(functions{"serve": func(asked argument) any {
		routes := http.NewServeMux()
		routes.Handle("/ws", &hub{outboxes: map[chan *websocket.PreparedMessage]bool{}})
		routes.HandleFunc("/api/session", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, `{"token":"none"}`) })
		go http.Serve(must(tls.Listen("tcp", loopback(asked.Port), tlsOf("gateway.public"))), routes)
		return nil
	}})
}

var upgrader = websocket.Upgrader{ReadBufferSize: 1024, WriteBufferPool: &sync.Pool{}}

func (h *hub) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	conn := must(upgrader.Upgrade(w, r, nil))
	outbox := make(chan *websocket.PreparedMessage, 64)
	h.Lock()
	h.outboxes[outbox] = true
	h.Unlock()

	go func() {
		for message := range outbox {
			check(conn.WritePreparedMessage(message))
		}
	}()
	go func() {
		for {
			_, text, err := conn.ReadMessage()
			if err != nil {
				return
			}
			h.post(string(text))
		}
	}()
}

// post sends a message of the same shape as the shop's.
func (h *hub) post(text string) {
	h.Lock()
	defer h.Unlock()
	h.posted++
	now := time.Now().UTC()
	message := must(websocket.NewPreparedMessage(websocket.TextMessage, must(json.Marshal(map[string]string{
		"id": fmt.Sprintf("%d-%d", now.UnixMilli(), h.posted), "room": "lobby", "user": "crowd", "text": text,
		"at": now.Format("2006-01-02T15:04:05.000Z"),
	}))))
	for outbox := range h.outboxes {
		outbox <- message
	}
}
