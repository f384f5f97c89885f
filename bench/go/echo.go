package main

import (
	"crypto/rand"
	"crypto/tls"
	"encoding/binary"
	"hash/crc32"
	"io"
	"log"
	"time"
)

const headerBytes = 12

func echoRole() {
	answer(functions{"serve": serveEchoes, "send": sendEchoes})
}

func serveEchoes(asked argument) any {
	config := tlsOf("api")
	config.ClientAuth = tls.RequireAndVerifyClientCert
	listener := must(tls.Listen("tcp", loopback(asked.Port), config))
	go func() {
		for {
			conn := must(listener.Accept())
			io.Copy(conn, conn)
			conn.Close()
		}
	}()
	return nil
}

// sendEchoes sends and checks the frames of `handfast echo send`, and gives the bytes a second.
func sendEchoes(asked argument) any {
	conn := must(tls.Dial("tcp", loopback(asked.Port), tlsOf("web")))
	defer conn.Close()
	window := make(chan struct{}, asked.Window)
	start := time.Now()

	go func() {
		frame := make([]byte, headerBytes+asked.Size)
		rand.Read(frame[headerBytes:])
		payloadCRC := crc32.ChecksumIEEE(frame[headerBytes:])
		binary.BigEndian.PutUint32(frame, uint32(asked.Size))
		for number := range asked.Count {
			window <- struct{}{}
			binary.BigEndian.PutUint32(frame[4:], uint32(number))
			binary.BigEndian.PutUint32(frame[8:], crc32.Update(payloadCRC, crc32.IEEETable, frame[:8]))
			must(conn.Write(frame))
		}
	}()

	frame := make([]byte, headerBytes+asked.Size)
	for number := range asked.Count {
		must(io.ReadFull(conn, frame))
		crc := crc32.Update(crc32.ChecksumIEEE(frame[headerBytes:]), crc32.IEEETable, frame[:8])
		if binary.BigEndian.Uint32(frame[4:]) != uint32(number) || binary.BigEndian.Uint32(frame[8:]) != crc {
			log.Fatalf("frame %d is corrupt", number)
		}
		<-window
	}
	return float64(asked.Count*asked.Size) / time.Since(start).Seconds()
}
