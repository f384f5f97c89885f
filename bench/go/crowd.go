package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"log"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gorilla/websocket"
)

// A crowd is many WebSocket clients of one room. The first of them does the talking.
type crowd struct {
	sync.Mutex
	conns []*websocket.Conn
	burst atomic.Pointer[burst]
	sent  int
}

// A burst is the messages whose text starts with one tag. Older ones, which a newcomer is sent, do not count.
type burst struct {
	tag     []byte
	size    int
	unheard sync.WaitGroup
}

func crowdRole() {
	var all crowd
	answer(functions{"join": all.join, "send": all.send})
}

func (c *crowd) join(asked argument) any {
	config := tlsOf("gateway.public")
	config.Certificates = nil
	web := http.Client{Transport: &http.Transport{TLSClientConfig: config, DisableKeepAlives: true}}
	reply := must(web.Post("https://"+loopback(asked.Port)+"/api/session", "application/json", strings.NewReader(`{"name":"crowd"}`)))
	var session struct{ Token string }
	check(json.NewDecoder(reply.Body).Decode(&session))

	dialer := websocket.Dialer{TLSClientConfig: config}
	var joined atomic.Int64
	var dialling sync.WaitGroup
	for range 16 {
		dialling.Go(func() {
			for joined.Add(1) <= int64(asked.Clients) {
				conn, _, err := dialer.Dial("wss://"+loopback(asked.Port)+"/ws", http.Header{"Authorization": {"Bearer " + session.Token}})
				check(err)
				c.Lock()
				c.conns = append(c.conns, conn)
				c.Unlock()
				go c.listen(conn)
			}
		})
	}
	dialling.Wait()
	return nil
}

func (c *crowd) listen(conn *websocket.Conn) {
	buffer := make([]byte, 512)
	for heard := 0; ; {
		_, reader, err := conn.NextReader()
		check(err)
		size, _ := io.ReadFull(reader, buffer)
		if bytes.HasPrefix(buffer[:size], []byte(`{"error"`)) {
			log.Fatalf("the server said %s", buffer[:size])
		}
		if now := c.burst.Load(); now != nil && bytes.Contains(buffer[:size], now.tag) {
			if heard++; heard == now.size {
				heard = 0
				now.unheard.Done()
			}
		}
	}
}

// send gives the milliseconds from the first write until every client has had every message.
func (c *crowd) send(asked argument) any {
	c.sent++
	tag := fmt.Sprintf("burst %d of %d:", c.sent, len(c.conns))
	now := &burst{tag: []byte(tag), size: asked.Messages}
	now.unheard.Add(len(c.conns))
	c.burst.Store(now)

	start := time.Now()
	for range asked.Messages {
		check(c.conns[0].WriteMessage(websocket.TextMessage, []byte(tag+text[len(tag):])))
	}
	now.unheard.Wait()
	ms := msSince(start)
	c.burst.Store(nil)
	return ms
}
