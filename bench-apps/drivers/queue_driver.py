"""Two threads that answer each other through `queue.Queue`: `queue_driver.py QUESTIONS`. Prints the answers' sum."""

import sys
from queue import Queue
from threading import Thread


def main(count: int) -> None:
    questions: Queue[int] = Queue()
    answers: Queue[int] = Queue()

    def answer() -> None:
        for _ in range(count):
            answers.put(2 * questions.get() + 1)

    Thread(target=answer, daemon=True).start()
    total = 0
    for number in range(count):
        questions.put(number)
        if (reply := answers.get()) != 2 * number + 1:
            sys.exit(f"the answer to {number} is wrong")
        total += reply
    print(f"sum {total}")


if __name__ == "__main__":
    main(int(sys.argv[1]))
