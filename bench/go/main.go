// The benchmark's Go contenders, and the crowds and hosts that both sides are measured with.
package main

import (
	"encoding/json"
	"io"
	"log"
	"os"
)

// An argument holds whatever any function can be asked with.
type argument struct {
	Port, InFlight, Calls, Ms, Clients, Messages, Hosts, Size, Window, Count int
}

type functions map[string]func(argument) any

func main() {
	roles := map[string]func(){
		"grpc": grpcRole, "hub": hubRole, "crowd": crowdRole, "hosts": hostsRole, "scan": scanRole, "echo": echoRole,
	}
	if len(os.Args) != 2 || roles[os.Args[1]] == nil {
		log.Fatal("npm run bench starts this program, and gives it a role")
	}
	roles[os.Args[1]]()
}

// answer is the other side of Child.ask in harness/child.ts.
func answer(known functions) {
	in, out := json.NewDecoder(os.Stdin), json.NewEncoder(os.Stdout)
	for {
		var asked struct {
			Name     string
			Argument argument
		}
		err := in.Decode(&asked)
		if err == io.EOF {
			return
		}
		check(err)
		check(out.Encode(known[asked.Name](asked.Argument)))
	}
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}
