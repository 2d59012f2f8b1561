// Package tuning steers the Go runtime so that a request costs less CPU, and so
// that the process fits its container. The gateway works the same without it:
// SAMLWARD_TUNING=off turns all of it off.
//
//   - settings.go: what is on, by the environment.
//   - cores.go: keeps to one core for as long as more would not help.
//   - collector.go: the pace of garbage collection.
//   - memory.go: a memory limit from the cgroup.
//   - wrap_linux.go: cheaper socket calls. It holds the project's only use of unsafe.
//   - deadline_linux.go: puts off net/http's watch for a client that leaves.
package tuning
