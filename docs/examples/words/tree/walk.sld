(define-library (tree walk)
  (export (rename walk for-each) visited)
  (import (scheme base))
  (begin
    (define count 0)
    (define (visited) count)
    (define (walk visit tree)
      (cond ((pair? tree) (walk visit (car tree)) (walk visit (cdr tree)))
            ((not (null? tree)) (set! count (+ count 1)) (visit tree))))))
