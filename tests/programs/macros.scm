;; A style built on macros: a pattern matcher, comprehensions and streams, used for some algebra.

(define (show . items) (for-each write items) (newline))

;;; (match value (pattern body ...) ...), where ,name binds and ,@ is not needed.

(define-syntax match
  (syntax-rules (else)
    ((_ (operator operand ...) clause ...) (let ((value (operator operand ...))) (match value clause ...)))
    ((_ value) 'no-match)
    ((_ value (else body ...)) (let () body ...))
    ((_ value (pattern body ...) clause ...)
     (let ((next (lambda () (match value clause ...))))
       (try pattern value (let () body ...) (next))))))

(define-syntax try
  (syntax-rules (unquote ?)
    ((_ (unquote (? test name)) value yes no) (let ((name value)) (if (test name) yes no)))
    ((_ (unquote name) value yes no) (let ((name value)) yes))
    ((_ (first . rest) value yes no)
     (if (pair? value)
         (let ((head (car value)) (tail (cdr value)))
           (try first head (try rest tail yes no) no))
         no))
    ((_ #(item ...) value yes no)
     (if (vector? value) (let ((items (vector->list value))) (try (item ...) items yes no)) no))
    ((_ datum value yes no) (if (equal? value 'datum) yes no))))

(define (simplify expression)
  (match expression
    ((,operator ,left ,right)
     (let* ((left (simplify left)) (right (simplify right)))
       (match (list operator left right)
         ((+ 0 ,x) x)
         ((+ ,x 0) x)
         ((* 0 ,x) 0)
         ((* ,x 0) 0)
         ((* 1 ,x) x)
         ((* ,x 1) x)
         ((^ ,x 1) x)
         ((+ ,(? number? a) ,(? number? b)) (+ a b))
         ((* ,(? number? a) ,(? number? b)) (* a b))
         (,other other))))
    (else expression)))

(define (derive expression variable)
  (define (d e) (derive e variable))
  (match expression
    (,(? number? n) 0)
    (,(? symbol? s) (if (eq? s variable) 1 0))
    ((+ ,a ,b) `(+ ,(d a) ,(d b)))
    ((* ,a ,b) `(+ (* ,(d a) ,b) (* ,a ,(d b))))
    ((^ ,a ,n) `(* (* ,n (^ ,a ,(- n 1))) ,(d a)))))

(for-each (lambda (e) (show (simplify (derive e 'x))))
          '((+ x 3) (* x y) (* (* x y) (+ x 3)) (^ (+ (* 2 x) 1) 3) (sin x)))
(show (match '#(1 (2 3)) (#(,a (,b . ,c)) (list a b c))))
(show (let ((next 'mine) (head 'also) (value '(1))) (match value ((,x) (list next head x)))))

;;; Comprehensions

(define-syntax collect
  (syntax-rules (in where)
    ((_ result) (list result))
    ((_ result (where test) more ...) (if test (collect result more ...) '()))
    ((_ result (name in items) more ...)
     (apply append (map (lambda (name) (collect result more ...)) items)))))

(define (from-to a b) (if (> a b) '() (cons a (from-to (+ a 1) b))))

(show (collect (list a b c)
               (a in (from-to 1 15)) (b in (from-to a 15)) (c in (from-to b 20))
               (where (= (* c c) (+ (* a a) (* b b))))))

(define (permutations items)
  (if (null? items)
      '(())
      (collect (cons first rest)
               (first in items)
               (rest in (permutations (collect x (x in items) (where (not (eq? x first)))))))))
(show (permutations '(a b c)))

;;; Streams

(define-syntax stream-cons (syntax-rules () ((_ a b) (cons a (delay b)))))
(define (stream-rest s) (force (cdr s)))
(define (stream-map* f . streams)
  (stream-cons (apply f (map car streams)) (apply stream-map* f (map stream-rest streams))))
(define (take s n) (if (= n 0) '() (cons (car s) (take (stream-rest s) (- n 1)))))
(define (merge-streams s t)
  (cond ((< (car s) (car t)) (stream-cons (car s) (merge-streams (stream-rest s) t)))
        ((> (car s) (car t)) (merge-streams t s))
        (else (merge-streams s (stream-rest t)))))

(define fibs (stream-cons 0 (stream-cons 1 (stream-map* + fibs (stream-rest fibs)))))
(define hamming
  (let ((times (lambda (n) (stream-map* (lambda (x) (* n x)) hamming))))
    (stream-cons 1 (merge-streams (times 2) (merge-streams (times 3) (times 5))))))
(define naturals (stream-cons 1 (stream-map* (lambda (n) (+ n 1)) naturals)))
(define exponential (stream-cons 1 (stream-map* / exponential naturals)))

(show (take fibs 15))
(show (take hamming 20))
(show (take exponential 7))

;;; Macros that define macros, and definitions that macros make

(define-syntax define-enumeration*
  (syntax-rules ()
    ((_ name (member ...))
     (define-syntax name
       (syntax-rules (member ...)
         ((_ member) 'member)
         ...
         ((_ other (... ...)) '(unknown other (... ...))))))))

(define-enumeration* colour (red green))
(show (colour red) (colour blue sky) (let ((red 1)) (colour red)))

(define-syntax define-counter
  (syntax-rules ()
    ((_ name start)
     (begin (define count start)
            (define (name) (set! count (+ count 1)) count)))))

(define (counting)
  (define-counter up 0)
  (define-counter on 100)
  (define count 'untouched)
  (let* ((a (up)) (b (up)) (c (on)))
    (list a b c count)))
(show (counting))

(define-syntax transpose
  (syntax-rules ()
    ((_ (key (a b) ...) ...) '((key a ...) ... (b ... key) ...))))
(show (transpose (x (1 2) (3 4)) (y) (z (5 6))))

(define-syntax last-two (syntax-rules () ((_ a ... b c) '(b c (a ...)))))
(show (last-two 1 2) (last-two 1 2 3 4))

(define-syntax until
  (syntax-rules ()
    ((_ test body ...) (let loop () (if (not test) (begin body ... (loop)))))))

(define (collatz n)
  (let ((loop 0) (if list) (not 'shadowed))
    (until (= n 1)
      (set! n (cond ((even? n) (quotient n 2)) (else (+ (* 3 n) 1))))
      (set! loop (+ loop 1)))
    (if loop not)))
(show (collatz 27))

(show (let ((x 'outer))
        (let-syntax ((get (syntax-rules () ((_) x))))
          (let ((x 'inner)) (list x (get))))))

(show (letrec-syntax ((even-length? (syntax-rules () ((_) #t) ((_ a b ...) (odd-length? b ...))))
                      (odd-length? (syntax-rules () ((_) #f) ((_ a b ...) (even-length? b ...)))))
        (list (even-length? a b c) (odd-length? a b c))))

;;; Macros in continuation-passing style, which compute as they expand

(define-syntax reversed
  (syntax-rules ()
    ((_ () done (k argument ...)) (k argument ... done))
    ((_ (first . rest) done k) (reversed rest (first . done) k))))
(show (reversed (a b c d) () (quote)))

(define-syntax pipe
  (syntax-rules ()
    ((_ value) value)
    ((_ value (f argument ...) more ...) (pipe (f argument ... value) more ...))))
(show (pipe 5 (from-to 1) (map (lambda (n) (* n n))) (apply +) (number->string) (string-append "sum ")))

(show (let ((level 1) (items '(a b)))
        (equal? `(1 `(2 ,(3 ,level ,@items)) #(,level ,@items) . ,level)
                '(1 `(2 ,(3 1 a b)) #(1 a b) . 1))))
