;; The first long word of a tree, found by leaving a library's traversal early.
(import (scheme base) (scheme write) (only (srfi 1) fold) (prefix (tree walk) tree:))

(define words '((a (rose)) (is ((a) flower))))
(define (long? word) (> (string-length (symbol->string word)) 3))

(write (call/cc (lambda (found) (tree:for-each (lambda (word) (if (long? word) (found word))) words))))
(write (guard (e (#t (tree:visited))) (fold + 0 words)))
(newline)
